"""Changes to the order of a timetable. Each is made only if the new order has been played through.

Afterwards the times give only the order, until the timetable is retimed.
"""

from collections.abc import Callable, Mapping

from agents.traffic.itinerary import Itinerary
from agents.traffic.places import BatchPlace, Use
from agents.traffic.sequencing import MAX_TRIES, Sequencing
from agents.traffic.timetable import Timetable

Changed = Mapping[str, Itinerary]
"""Itineraries in place of their products' own."""


def sequence(timetable: Timetable, changed: Changed, max_tries: float = MAX_TRIES) -> bool:
    """Order all steps anew."""
    return _even_without_batches(timetable, changed, lambda: _play(timetable, changed, None, max_tries))


def reorder(timetable: Timetable, first: str | None = None) -> bool:
    """Keep the order where that can be done, but begin with the next step of `first`."""
    order = {each: list(each.times) for each in timetable.itineraries.values()}
    if first is not None:
        itinerary = timetable.itineraries[first]
        order[itinerary][itinerary.done] = -1
    return _play(timetable, {}, order)


def overtake(timetable: Timetable, first: Itinerary) -> bool:
    """Let it go ahead of those who were to take its next places before it, into their batch too.

    Wherever their ways meet again it stays ahead. Each of them moves down to the next one's batch.
    """
    step = first.done
    passed = {
        other.product for use in first.takes[step] for other in use.place.queue[: use.place.queue.index(use)]
    }
    order = {each: list(each.times) for each in timetable.itineraries.values()}
    own, groups = order[first], dict[Use, str]()
    for use in (use for use in first.uses if use.first >= step):
        ahead = [each for each in use.place.queue[: use.place.queue.index(use)] if each.product in passed]
        if ahead:
            own[use.first] = min(own[use.first], ahead[0].start - 1)
        if use.work and isinstance(use.place, BatchPlace):
            alike = [each for each in ahead if each.work and each.work.is_like(use.work)]
            before = {each: each.group for each in (*alike, use)}
            for each, group in zip((use, *alike), before.values(), strict=True):
                each.group = group
            groups |= before
    own[step] = -1
    if _play(timetable, {}, order):
        return True
    for use, group in groups.items():
        use.group = group
    return False


def put_in(timetable: Timetable, new: Itinerary) -> bool:
    """Keep the order, with a new way done at the product's next turn, until it meets the booked one."""
    old = timetable.itineraries[new.product]
    times, shift = [old.next_time] * len(new.path), len(old.path) - len(new.path)
    for step in reversed(range(max(0, old.done - shift), len(new.path))):
        if new.path[step] != old.path[step + shift]:
            break
        times[step] = old.times[step + shift]
        use, was = new.works.get(step), old.works.get(step + shift)
        if use and use.work and was and was.work and use.work.kind == was.work.kind:
            use.group = was.group
    order = {each: each.times for each in timetable.itineraries.values()} | {new: times}
    changed = {new.product: new}
    return _even_without_batches(timetable, changed, lambda: _play(timetable, changed, order))


def _even_without_batches(timetable: Timetable, changed: Changed, attempt: Callable[[], bool]) -> bool:
    """If need be, everybody is booked for a batch of their own."""
    if attempt():
        return True
    groups = {
        use: use.group
        for each in {**timetable.itineraries, **changed}.values()
        for use in each.works.values()
        if use.first >= each.done and isinstance(use.place, BatchPlace)
    }
    for use in groups:
        use.group = timetable.places.new_batch()
    if groups and attempt():
        return True
    for use, group in groups.items():
        use.group = group
    return False


def _play(
    timetable: Timetable,
    changed: Changed,
    order: Mapping[Itinerary, list[int]] | None,
    max_tries: float = MAX_TRIES,
) -> bool:
    sequencing = Sequencing(list({**timetable.itineraries, **changed}.values()), max_tries)
    times = sequencing.run() if order is None else sequencing.follow(order)
    timetable.work += sequencing.tries
    for itinerary, own in (times or {}).items():
        timetable.book(itinerary, own)
    return times is not None
