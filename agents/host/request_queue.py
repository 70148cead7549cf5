"""Requests about orders, answered in their order of arrival unless one takes long to plan."""

from collections import Counter, deque
from collections.abc import Callable, Hashable

from agents.interface import Agent
from bus.messages import Cancel, Locate, Prioritise, Submit
from bus.transport import Message
from pta_mpc.query import Work

REQUESTS_PER_SLICE = 64
PATIENCE = 12
"""Slices of planning, about 25 ms, after which an order makes way for those behind it."""

OrderRequest = Submit | Cancel | Prioritise | Locate
Answer = Callable[[OrderRequest, Message], Work[None]]


class RequestQueue:
    def __init__(self, answer: Answer, schedule: Callable[[Agent], None], *, is_slow: bool = False) -> None:
        """`answer` changes nothing before its last pause."""
        self._answer, self._schedule = answer, schedule
        self._waiting: deque[tuple[OrderRequest, Message]] = deque()
        self._slow = None if is_slow else RequestQueue(answer, schedule, is_slow=True)
        self._subjects: Counter[Hashable] = Counter()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._slow or ())

    def add(self, request: OrderRequest, message: Message) -> None:
        self._waiting.append((request, message))
        if self._slow is None:
            self._subjects.update(_subjects(request))
        if len(self._waiting) == 1:
            self._schedule(self)

    def decide(self) -> Work[None]:
        for _ in range(REQUESTS_PER_SLICE):
            if not self._waiting:
                return
            request, message = self._waiting[0]
            slices = 0
            if self._slow and not self._slow._subjects.keys().isdisjoint(_subjects(request)):
                self._slow.add(request, message)
            else:
                for slices, _pause in enumerate(self._answer(request, message), 1):
                    if self._slow is not None and slices > PATIENCE:
                        # The planner keeps what it has done so far.
                        self._slow.add(request, message)
                        break
                    yield
            self._waiting.popleft()
            if self._slow is None:
                self._forget(request)
            if slices > PATIENCE:
                break
        if self._waiting:
            self._schedule(self)

    def _forget(self, request: OrderRequest) -> None:
        for subject in _subjects(request):
            self._subjects[subject] -= 1
            if not self._subjects[subject]:
                del self._subjects[subject]


def _subjects(request: OrderRequest) -> list[Hashable]:
    """Requests about one product keep their order, and so do orders that are alike."""
    if isinstance(request, Submit):
        return [request.id, (request.start, request.steps, request.recipe, request.policy, request.deadline)]
    return [request.id]
