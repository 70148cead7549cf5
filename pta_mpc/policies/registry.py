"""Every policy by its name: those built in, those that a program registers, and those of entry points."""

import re
import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

from pta_mpc.model.errors import InputError, unknown
from pta_mpc.policies.base import Policy
from pta_mpc.policies.centrality import Centrality
from pta_mpc.policies.centrality_additive import CentralityAdditive
from pta_mpc.policies.cost import Cost
from pta_mpc.policies.custom import Custom, Way, describe
from pta_mpc.policies.forecast.policy import Forecast
from pta_mpc.policies.pcm.policy import Pcm
from pta_mpc.policies.reliability.policy import Reliability
from pta_mpc.query import PolicyFailed

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "branchline.policies"
PCM = Pcm()
BUILT_IN: Mapping[str, Policy] = {
    policy.name: policy
    for policy in (Cost(), Centrality(), CentralityAdditive(), PCM, Reliability(), Forecast())
}
_NAME = re.compile(r"\w[\w.-]{0,63}")
_registered: dict[str, Custom] = {}


def register_policy(name: str, value: Callable[[Way], float]) -> None:
    """Add a policy that takes the candidate route with the least `value(way)`.

    `way` has the `route`, its `price` and `kappa`, and the `layout`. The function is handed the 100
    cheapest candidates at most, cheapest first; if there are more, the plan is not `exact`. It should be
    quick, and give the same value for the same way, as plans are cached. `math.inf` rules a route out.
    Registering a name again replaces its function.

    >>> import branchline as bl
    >>> from branchline.examples import CONFIGS
    >>> bl.register_policy("gentle", lambda way: way.price + 20 * way.kappa)
    >>> bl.plan(bl.load_layout(CONFIGS / "paint-shop.yaml"), "q1", ["q8"], policy="gentle").value
    11.125
    """
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f"a policy's name is 1 to 64 letters, digits, '_', '-' and '.', not {name!r}")
    if _folded(name) in map(_folded, BUILT_IN):
        raise InputError(f"the policy {name!r} is built in; choose another name")
    if not callable(value):
        raise InputError(f"policy {name!r}: give a function of one way, not {type(value).__name__}")
    _registered[name] = Custom(name, value)


def registered_policies() -> dict[str, Callable[[Way], float]]:
    """What this process has registered, and another would not find by itself."""
    return {name: policy.function for name, policy in _registered.items()}


def policy_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *_registered, *_entry_points(tuple(sys.path))]))


def as_registered(name: str) -> str:
    """The name of the policy that differs from this at most in case, spaces, dashes and underscores."""
    if name in BUILT_IN or name in (names := policy_names()):
        return name
    return next((each for each in names if _folded(each) == _folded(name)), name)


def find_policy(name: str) -> Policy:
    """For a product that is under way. Raises `PolicyFailed`."""
    if policy := BUILT_IN.get(name) or _registered.get(name):
        return policy
    if (entry_point := _entry_points(tuple(sys.path)).get(name)) is None:
        advice = unknown("policy", name, policy_names()).removeprefix(f"unknown policy {name!r}")
        raise PolicyFailed(f"the policy {name!r} is not installed{advice}")
    loaded = _load(entry_point)
    if isinstance(loaded, str):
        raise PolicyFailed(f"the policy {name!r} cannot be loaded from {entry_point.value}: {loaded}")
    return loaded


def check_policy(name: str) -> Policy:
    """For a name that a user has just given. Raises `InputError`."""
    if name not in BUILT_IN and name not in (names := policy_names()):
        raise InputError(unknown("policy", str(name), names))
    try:
        return find_policy(name)
    except PolicyFailed as error:
        raise InputError(str(error)) from None


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


@lru_cache(maxsize=1)
def _entry_points(path: tuple[str, ...]) -> dict[str, "EntryPoint"]:
    """Read again only when `sys.path` changes, so that a flood of unknown names costs nothing."""
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=ENTRY_POINT_GROUP) if _NAME.fullmatch(each.name)}


@lru_cache(maxsize=256)
def _load(entry_point: "EntryPoint") -> Policy | str:
    """The policy, or why there is none."""
    try:
        function = entry_point.load()
    except (Exception, SystemExit) as error:
        return describe(error)
    return Custom(entry_point.name, function) if callable(function) else "it is not a function"
