"""Making sure that a simulation on somebody's broker meets neither a real plant nor an earlier run."""

import asyncio
import uuid
from contextlib import suppress

from agents.settings import Settings
from bus.messages import EquipmentStatus, Presence, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from pta_mpc.model.errors import InputError

LISTEN = 1.5
"""Seconds to listen for a sign of life, longer than a host's heartbeat."""
ECHO_TIMEOUT = 30


class _Survey:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.marker = f"{topics.root}survey/{uuid.uuid4().hex}"
        self.retained: list[str] = []
        self.in_use: str | None = None
        self.controlled = False
        self.expects_host = False
        """The broker remembers a host that has not said goodbye, which may be alive but slow."""
        self.alive = asyncio.Event()
        self.signal: asyncio.Queue[None] = asyncio.Queue()

    def connected(self) -> None:
        self.signal.put_nowait(None)

    def disconnected(self) -> None:
        """The echo then fails to come."""

    def troubled(self, error: BusError) -> None:
        """The echo then fails to come."""

    def received(self, message: Message) -> None:
        if message.topic == self.marker:
            self.signal.put_nowait(None)
        if not message.payload:
            return
        if message.retained:
            self.retained.append(message.topic)
        match self.topics.split(message.topic):
            case ["hosts", _, "presence"]:
                with suppress(Unreadable):
                    there = Presence.decode(message.payload).phase != "gone"
                    self.expects_host |= there
                    self.controlled |= there and not message.retained
            case ["equipment", station, kind] if kind != "command":
                simulated = False
                with suppress(Unreadable):
                    simulated = EquipmentStatus.decode(message.payload).simulated
                if not (message.retained and (simulated or kind == "result")):
                    self.in_use = f"equipment reports for {station}"
        if self.controlled or self.in_use:
            self.alive.set()


async def clear_leftovers(bus: Bus, topics: Topics) -> None:
    """Clear what earlier runs left retained, or raise `InputError` if the plant's name is in live use."""
    survey = _Survey(topics)
    connection = bus.connect(Session(f"bl-{uuid.uuid4().hex[:20]}", {topics.everything: 0}), survey)

    async def listen(seconds: float) -> None:
        connection.publish(survey.marker, b"")
        await survey.signal.get()
        with suppress(TimeoutError):
            await asyncio.wait_for(survey.alive.wait(), seconds)
        if sign := "a controller is running" if survey.controlled else survey.in_use:
            raise InputError(
                f"{topics.root} is in live use on this broker ({sign}); simulate elsewhere with --prefix"
            )

    try:
        async with asyncio.timeout(ECHO_TIMEOUT):
            await survey.signal.get()
            await listen(LISTEN)
            if survey.expects_host:
                await listen(Settings.silence)
            if survey.retained:
                for topic in survey.retained:
                    connection.publish(topic, b"", retain=True)
                # A simulated plant that is still running answers by publishing its status again.
                await listen(LISTEN / 5)
    except TimeoutError:
        raise BusError(
            f"what is published under {topics.root} does not come back; the broker may deny it"
        ) from None
    finally:
        connection.close()
