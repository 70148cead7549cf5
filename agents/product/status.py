"""What a product tells the world: its retained status and its events."""

import logging
from functools import partial

from agents.interface import Services
from agents.product.delays import Delay
from agents.product.lookahead import progress_of
from agents.product.memory import Memory
from bus.messages import FINAL, Choice, ProductEvent, ProductStatus, Status, Wait
from pta_mpc.query import Plan

log = logging.getLogger("branchline.product")


class StatusPublisher:
    __slots__ = ("_awaited_repair", "_details", "_listed", "_memory", "_services", "_shown", "choice")

    def __init__(self, memory: Memory, services: Services) -> None:
        self._memory = memory
        self._services = services
        self._shown: tuple[object, ...] | None = None
        self._listed = self._awaited_repair = False
        self._details: tuple[Plan | None, Wait | None, str | None, float] = None, None, None, 0
        """The plan, the wait, its reason and the time, as of the last change."""
        self.choice: Choice | None = None

    @property
    def wait(self) -> Wait | None:
        return self._details[1]

    def forget(self) -> None:
        """Publish the next status even if it is the same, as the broker may have lost it."""
        self._shown = None

    def set_route(self, route: tuple[str, ...]) -> None:
        memory = self._memory
        before, memory.route = memory.route, route
        # A route that ends with the move under way is one that has lost its continuation.
        if memory.inside and before and route != before and route != before[: len(route)]:
            memory.reroutes += 1
            self._announce("rerouted", None)

    def report(self, plan: Plan | None, delay: Delay | None) -> None:
        memory, services = self._memory, self._services
        wait, reason = delay or (None, None)
        running = memory.status == "running" and memory.inside and memory.expired is None
        if (
            reason
            or not (running and memory.version)
            or memory.unannounced_rework
            or memory.announced
            or memory.held_for
        ):
            reason = self._note_changes(wait, reason)
        elif services.sole_reader and not (self._awaited_repair or (wait and wait.repairs)):
            self._shown, self._details = None, (plan, wait, None, services.clock.now())
            return
        standing = memory.status, memory.inside, reason, memory.order, memory.rework, memory.reroutes
        shown = standing, len(memory.path), memory.route, memory.moving_to, memory.action, wait
        if shown == self._shown:
            return
        if not (services.settings.simulated or services.settings.shadow):
            self._list(again=self._shown is None)
        before, self._shown = self._shown, shown
        memory.version += 1
        services.journal.save("product", memory.order.id, memory)
        self._details = plan, wait, reason, services.clock.now()
        if services.sole_reader is None:
            queues = wait is None or (wait.kind in ("slot", "traffic") and not wait.repairs)
            usual = before is not None and before[0] == standing and memory.status == "running"
            services.statuses.show(self.latest(), usual and queues and not memory.task)
        elif memory.finished is not None or (wait and wait.repairs) or self._awaited_repair:
            self._awaited_repair = bool(wait and wait.repairs)
            hand_over = partial(services.sole_reader, self.latest())
            services.journal.after_commit(partial(services.wall.call_soon, hand_over))

    def latest(self) -> ProductStatus:
        memory, settings = self._memory, self._services.settings
        plan, wait, reason, time = self._details
        figures = memory.appraisal or (plan and (plan.value, plan.price, plan.kappa)) or (None, None, None)
        return ProductStatus.unchecked(
            id=memory.order.id,
            status=memory.status,
            at=memory.at if memory.path else None,
            path=memory.path,
            route=memory.route,
            version=memory.version,
            order=memory.order,
            steps_done=memory.steps_done,
            rework=memory.rework,
            inside=memory.inside,
            finished=memory.finished,
            moving_to=memory.moving_to,
            action=memory.action,
            entered=memory.entered,
            processed=memory.processed,
            ready=progress_of(memory, self._services, wait).ready if memory.inside else None,
            may_be_at=memory.doubt.places if memory.doubt else (),
            waiting=wait,
            reason=reason,
            value=figures[0],
            price=figures[1],
            kappa=figures[2],
            exact=plan is None or plan.exact,
            choice=self.choice,
            accepted=memory.accepted,
            started=memory.started,
            resets=memory.resets.copy(),
            latest_resets=memory.latest_resets.copy(),
            blocked_time=memory.blocked_time,
            reroutes=memory.reroutes,
            time=time,
            simulated=settings.simulated or settings.shadow,
        )

    def _note_changes(self, wait: Wait | None, reason: str | None) -> str | None:
        """Announce what is out of the ordinary. Returns the reason to show."""
        memory = self._memory
        if memory.version == 0:
            self._announce("accepted", None)
        status = self._status(reason)
        held = memory.held_for
        reason = (wait and held) or memory.expired or reason
        if memory.unannounced_rework:
            self._announce("rework", memory.unannounced_rework)
            memory.unannounced_rework = None
        if held and not memory.announced:
            self._announce("held", held)
        memory.announced = held is not None
        if status != memory.status:
            self._change_status(status, reason)
        return reason

    def _list(self, again: bool) -> None:
        """Keep the entry by which a host without a memory finds the products that are in the plant."""
        memory, services, settings = self._memory, self._services, self._services.settings
        before, self._listed = self._listed, bool(memory.places)
        due = before != self._listed or (again and (self._listed or memory.left is not None))
        if due:
            topic = services.topics.inside(settings.shard, memory.order.id)
            services.publish(topic, b"true" if self._listed else b"", True)

    def _status(self, blocked_by: str | None) -> Status:
        memory = self._memory
        if memory.expired is not None:
            return "scrapped" if memory.scrapped else "expired"
        if memory.left is not None:
            return "cancelled" if memory.cancelled else "delivered"
        if not self._services.view.settled:
            return memory.status
        return "blocked" if blocked_by else "running" if memory.inside else "queued"

    def _change_status(self, status: Status, reason: str | None) -> None:
        memory, now = self._memory, self._services.clock.now()
        before, memory.status = memory.status, status
        if memory.blocked_since is not None:
            memory.blocked_time += now - memory.blocked_since
        memory.blocked_since = now if status == "blocked" else None
        if status in FINAL:
            memory.finished = now if memory.left is None else memory.left
        if status not in ("queued", "running"):
            self._announce(status, reason)
        elif before == "blocked":
            self._announce("resumed", None)

    def _announce(self, name: str, reason: str | None) -> None:
        memory, services = self._memory, self._services
        product = memory.order.id
        if services.sole_reader is None:
            at, now = memory.at if memory.path else None, services.clock.now()
            event = ProductEvent.model_validate(
                {"id": product, "event": name, "at": at, "reason": reason, "route": memory.route, "time": now}
            )
            services.statuses.announce(event)
        if log.isEnabledFor(logging.INFO):
            detail = reason or " ".join(memory.route)
            words = "product %s: %s at %s%s", product, name, memory.at, detail and f": {detail}"
            services.journal.chores.append(partial(log.info, *words, extra={"product": product}))
