"""Naming the variants of a comparison by what sets them apart."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from plant_sim.studies.comparison import Contender


class Dimension(NamedTuple):
    """One way in which variants differ."""

    title: str
    labels: list[str]
    """Each variant's, as the user wrote it."""
    path: str | None = None


def dimensions(variants: Sequence[Contender], varied: Sequence[str]) -> list[Dimension]:
    """Return the scenario, the `varied` paths and the policy, as far as they matter."""
    found = []
    files = [each.scenario or "" for each in variants]
    if len(set(files)) > 1:
        found.append(Dimension("Scenario", _shortened(files, [PurePath(file).stem for file in files])))
    titles = _shortened(varied, [path.split(".", 1)[1] if path.count(".") > 1 else path for path in varied])
    for path, title in zip(varied, titles, strict=True):
        found.append(Dimension(title, [each.written[path] for each in variants], path))
    # A policy that only follows from the scenario or from a path would say the same thing twice.
    keys = list(zip(*(each.labels for each in found), strict=True))
    policies = [each.label for each in variants]
    if not found or len(set(zip(keys, policies, strict=True))) > len(set(keys)):
        found.append(Dimension("Policy", policies))
    return found


def is_about_routing(variants: Sequence[Contender], varied: Sequence[str]) -> bool:
    """Return whether only policies are compared, so that price and risk matter most."""
    return not varied and len({(each.scenario, each.dispatch) for each in variants}) == 1


def names(found: Sequence[Dimension]) -> list[str]:
    """Return a name for each variant, such as `rack.capacity=4, pcm`."""
    parts = ([f"{each.title}={label}" if each.path else label for label in each.labels] for each in found)
    return [", ".join(own) for own in zip(*parts, strict=True)]


def _shortened(whole: Sequence[str], short: list[str]) -> list[str]:
    return short if len(set(short)) == len(set(whole)) else list(whole)
