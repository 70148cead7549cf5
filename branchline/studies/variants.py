"""The variants of a study: each scenario, with each combination of values, under each policy and rule."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from branchline.files.settings import with_dispatch, with_settings
from branchline.simulation import GivenScenario
from branchline.studies.values import MAX_VARIANTS, values_of
from plant_sim.scenario import Scenario
from plant_sim.studies.comparison import Contender
from plant_sim.studies.outcome import Variant
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.policies.registry import BUILT_IN, check_policy

DEFAULT_POLICIES = ("cost", "pcm", "centrality", "reliability")

Scenarios = GivenScenario | Sequence[GivenScenario] | Mapping[str, GivenScenario]


class Routing(NamedTuple):
    """The policies to try, and their weights. Where one is empty, the scenario's own holds."""

    policies: Sequence[str]
    betas: Sequence[float]
    stranding_prices: Sequence[float]

    def options(self, scenario: Scenario) -> list[dict[str, Any]]:
        """Return each policy with each weight that it uses."""
        chosen = [check_policy(name) for name in dict.fromkeys(self.policies or [scenario.policy])]
        if not all(0 <= number <= MAX_AMOUNT for number in (*self.betas, *self.stranding_prices)):
            raise InputError("each β and stranding price must be a finite number from 0 up")
        if self.stranding_prices and not any(policy.uses_stranding_price for policy in chosen):
            names = ", ".join(name for name, policy in BUILT_IN.items() if policy.uses_stranding_price)
            raise InputError(f"a stranding price counts only for the policy {names}")
        if self.betas and not any(policy.uses_beta for policy in chosen):
            names = ", ".join(name for name, policy in BUILT_IN.items() if policy.uses_beta)
            raise InputError(f"β counts only for the policies {names}")
        betas = dict.fromkeys(self.betas or [scenario.beta])
        prices = (
            list(dict.fromkeys(self.stranding_prices))
            if self.stranding_prices
            else [scenario.stranding_price]
        )
        return [
            {"policy": policy.name, "beta": beta, "stranding_price": price}
            for policy in chosen
            for beta in (betas if policy.uses_beta else [None])
            for price in (prices if policy.uses_stranding_price else [None])
        ]


def variants(
    scenarios: Sequence[tuple[str | None, tuple[Scenario, Layout]]],
    settings: Mapping[str, object],
    vary: Mapping[str, object],
    routing: Routing,
    rules: Sequence[str],
) -> list[tuple[Contender, Variant]]:
    """Return all variants, checked. With one scenario and nothing to vary, the usual policies are tried."""
    values = {path: values_of(path, each) for path, each in vary.items()}
    listed = dict(zip(("policy", "beta", "stranding_price", "dispatch"), (*routing, rules), strict=True))
    for path in (*settings, *vary):
        if listed.get(path) or (path in settings and path in vary):
            raise InputError(f"{path} is given twice; give all its values in one place")
    if len(scenarios) == 1 and not vary and not routing.policies and "policy" not in settings:
        routing = routing._replace(policies=DEFAULT_POLICIES)
    each_option = math.prod(map(len, values.values())) * max(1, len(set(rules)))
    _check_count(len(scenarios) * each_option)
    found: list[tuple[Contender, Variant]] = []
    for name, (scenario, layout) in scenarios:
        layouts = {rule: with_dispatch(layout, rule) for rule in rules or (None,)}
        for combination in product(*values.values()):
            written = {path: str(value) for path, value in settings.items()}
            written |= zip(values, combination, strict=True)
            try:
                if not scenario.products:
                    raise InputError("the scenario has no products to compare")
                changed = {rule: with_settings(scenario, each, written) for rule, each in layouts.items()}
                options = routing.options(next(iter(changed.values())).scenario)
            except InputError as error:
                raise InputError(f"{name}: {error}" if len(scenarios) > 1 else str(error)) from None
            _check_count(max(len(options) * each_option, len(found) + len(options) * len(changed)))
            for option, (rule, each) in product(options, changed.items()):
                contender = Contender(
                    **option, dispatch=rule, scenario=name, settings=each.values, written=written
                )
                found.append((contender, Variant(_to_run(each.scenario, option, any(routing)), each.layout)))
    return found


def _check_count(count: int) -> None:
    if count > MAX_VARIANTS:
        raise InputError(
            f"that makes {count:,} variants, and the limit is {MAX_VARIANTS}; try fewer values at once"
        )


def named(given: Scenarios) -> list[tuple[str | None, GivenScenario]]:
    """Return each scenario with its key, its file, or else its number if there are several."""

    def names(scenarios: Sequence[Any]) -> Iterator[tuple[str | None, GivenScenario]]:
        for number, each in enumerate(scenarios, 1):
            fallback = f"scenario {number}" if len(scenarios) > 1 else None
            yield (os.fspath(each) if isinstance(each, str | os.PathLike) else fallback), each

    if isinstance(given, Mapping):
        found: list[tuple[str | None, GivenScenario]] = [(str(name), each) for name, each in given.items()]
    else:
        is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Layout)
        found = list(names(given if isinstance(given, list | tuple) and not is_pair else [given]))
    if not found:
        raise InputError("give at least one scenario")
    return found


def _to_run(scenario: Scenario, option: dict[str, Any], for_all: bool) -> Scenario:
    """Return the scenario with its routing, which replaces the products' own if it is `for_all`."""
    update: dict[str, Any] = {"expect": {}, "layout": ""}
    if for_all:
        update |= {key: value for key, value in option.items() if value is not None}
        update["products"] = tuple(lot.model_copy(update=dict.fromkeys(option)) for lot in scenario.products)
    # A lone product is a test of the way through, as an exact stranding rate is.
    alone = sum(lot.count or 1 for lot in scenario.products) == 1
    if alone and "random_failures_from" not in scenario.model_fields_set:
        update["random_failures_from"] = "first-move"
    return scenario.model_copy(update=update)
