"""A recording, at any moment of it."""

from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

from branchline.dashboard.history import History
from branchline.dashboard.recording import read_recording
from bus.observer import PlantState
from bus.topics import Topics
from bus.transport import Message

KEYFRAMES = 100
FIRST_HEARTBEAT = 2


class _Position(NamedTuple):
    entries_read: int
    history: History
    stale: str | None


class Replay:
    def __init__(self, path: Path) -> None:
        header, self._entries = read_recording(path)
        self._times = [entry.t for entry in self._entries]
        self.length = max(self._times, default=0.0)
        self._keyframes = [_Position(0, History(PlantState(Topics(header.plant))), None)]
        self._spacing = max(1000, len(self._entries) // KEYFRAMES)
        for end in range(self._spacing, len(self._entries) + 1, self._spacing):
            self._keyframes.append(self._advance(self._keyframes[-1], end))
        self._cursor = self._keyframes[0]
        self._first = self._end_of_start()

    def at(self, seconds: float | None) -> tuple[History, str | None]:
        """The plant and why it was stale, if it was. None is the end."""
        end = max(self._first, bisect_right(self._times, self.length if seconds is None else seconds))
        nearest = self._keyframes[end // self._spacing]
        if nearest.entries_read <= self._cursor.entries_read <= end:
            nearest = self._cursor
        self._cursor = self._advance(nearest, end)
        return self._cursor.history, self._cursor.stale

    def _end_of_start(self) -> int:
        """Entries until the picture is whole: the layout is in, and the first heartbeat if that is prompt."""
        drawn = next((n for n, each in enumerate(self._entries, 1) if each.topic == "layout"), 0)
        if drawn:
            soon = self._entries[drawn : bisect_right(self._times, self._times[drawn - 1] + FIRST_HEARTBEAT)]
            return next(
                (n for n, each in enumerate(soon, drawn + 1) if not (each.topic or each.stale)), drawn
            )
        return 0

    def _advance(self, start: _Position, end: int) -> _Position:
        if end == start.entries_read:
            return start
        history, stale = start.history.copy(), start.stale
        for entry in self._entries[start.entries_read : end]:
            if entry.topic is None:
                stale = entry.stale
                if entry.acknowledged:
                    history.alarms.acknowledge(set(entry.acknowledged), entry.time)
                if entry.cleared:
                    history.state.products.clear()
                continue
            message = Message(history.state.topics.root + entry.topic, entry.payload.encode(), entry.retained)
            if history.state.update(message):
                history.note(message, entry.t)
        return _Position(end, history, stale)
