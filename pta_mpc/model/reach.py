"""Which stations can be reached from which.

networkx has all of this, but importing it takes longer than reading and checking a layout.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

Onward = Mapping[str, Sequence[str]]
"""By station, the stations that its links lead to."""


def neighbours(stations: Iterable[str], links: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Return, for each of these stations, the stations that its links lead to."""
    onward: dict[str, list[str]] = {station: [] for station in stations}
    for source, target in links:
        if source in onward:
            onward[source].append(target)
    return onward


def reach(
    onward: Onward, starts: Iterable[str], may_enter: Callable[[str], bool] = lambda _: True
) -> set[str]:
    """Return the starts, and every station that links lead to from there."""
    found = set(starts)
    todo = list(found)
    while todo:
        for station in onward.get(todo.pop(), ()):
            if station not in found and may_enter(station):
                found.add(station)
                todo.append(station)
    return found


def strong_parts(onward: Onward) -> list[set[str]]:
    """Return the largest groups in which every station can reach every other, by Kosaraju's method.

    >>> [sorted(part) for part in strong_parts({"in": ["a"], "a": ["b"], "b": ["a"]})]
    [['in'], ['a', 'b']]
    """
    finished, seen = list[str](), set[str]()
    path = [("", iter(onward))]
    while path:
        if (station := next((each for each in path[-1][1] if each not in seen), None)) is None:
            finished.append(path.pop()[0])
        else:
            seen.add(station)
            path.append((station, iter(onward[station])))
    back = neighbours(onward, ((target, source) for source in onward for target in onward[source]))
    parts = []
    for station in reversed(finished):
        if station in seen:
            parts.append(reach(back, [station], seen.__contains__))
            seen -= parts[-1]
    return parts
