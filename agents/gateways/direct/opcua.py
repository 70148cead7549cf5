"""OPC UA: one subscription holds all tags of an endpoint."""

import asyncio
from collections.abc import Collection

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors._base import UaStatusCodeError

from agents.gateways.direct.addresses import Endpoint, Point
from agents.gateways.direct.driver import TIMEOUT, Reconnecting, Trouble, WriteRefused
from agents.gateways.direct.opcua_session import Session, reading
from agents.gateways.direct.plc import REPEAT, Listener, Step
from agents.gateways.direct.settings import Connection
from agents.gateways.values import Reading

INTERVAL = 0.05
CHECK_EVERY = 1.0
"""Seconds between reads of the server's own state, which show that it still answers."""
RETRY_NODES_EVERY = 5
"""Checks between attempts at nodes that were missing, as they are while a PLC's program is loaded."""
ITEMS_PER_CALL = 100
_INTEGERS = {
    ua.VariantType.SByte: 7, ua.VariantType.Byte: 8, ua.VariantType.Int16: 15, ua.VariantType.UInt16: 16,
    ua.VariantType.Int32: 31, ua.VariantType.UInt32: 32, ua.VariantType.Int64: 63, ua.VariantType.UInt64: 64,
    ua.VariantType.Float: 24, ua.VariantType.Double: 53,
}  # fmt: skip
"""The bits in which each type holds a positive whole number exactly."""
_SCALARS = {ua.NodeId(ua.Int32(each.value)): each for each in (*_INTEGERS, ua.VariantType.String)}


class Subscription:
    def __init__(self, session: Session, tags: list[str], listener: Listener) -> None:
        """A tag's place in `tags` is its handle."""
        self.trouble: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.missing = set(range(len(tags)))
        self._session, self._tags, self._listener = session, tags, listener
        self._items: dict[int, int] = {}
        self._id = self._next_number = 0
        self._interval = self._patience = self._heard = 0.0

    async def create(self, interval: float) -> None:
        wish = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval * 1000,
            RequestedMaxKeepAliveCount=max(1, int(REPEAT / interval)),
            RequestedLifetimeCount=int(30 / interval),
            PublishingEnabled=True,
        )
        granted = await self._session.client.uaclient.create_subscription(wish, self._published)
        keep_alive = granted.RevisedPublishingInterval / 1000 * granted.RevisedMaxKeepAliveCount
        self._id, self._interval, self._patience = granted.SubscriptionId, interval, TIMEOUT + keep_alive
        self._heard = asyncio.get_running_loop().time()

    async def monitor_missing(self) -> None:
        server, handles = self._session.client.uaclient, sorted(self.missing)
        self.missing.clear()
        for first in range(0, len(handles), ITEMS_PER_CALL):
            some = handles[first : first + ITEMS_PER_CALL]
            if old := [self._items.pop(handle) for handle in some if handle in self._items]:
                await server.delete_monitored_items(ua.DeleteMonitoredItemsParameters(self._id, old))
            results = await server.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    self._id, ua.TimestampsToReturn.Neither, [*map(self._item, some)]
                )
            )
            for handle, result in zip(some, results, strict=True):
                if result.StatusCode.is_good():
                    self._items[handle] = result.MonitoredItemId
                else:
                    self.missing.add(handle)
                    tag = self._tags[handle]
                    self._listener.read({tag: Reading(None, f"{tag}: {result.StatusCode.name}")})

    def check(self) -> None:
        if self.trouble.done():
            raise self.trouble.result()
        if asyncio.get_running_loop().time() - self._heard > self._patience:
            raise Trouble("its subscription has fallen silent")

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest:
        node = self._session.node(self._tags[handle]) or ua.NodeId()
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, self._interval * 1000, QueueSize=1, DiscardOldest=True),
        )

    def _published(self, result: ua.PublishResult) -> None:
        if self.trouble.done():
            return
        try:
            self._listener.read(self._readings(result.NotificationMessage))
        except Exception as error:  # asyncua would swallow it, and the tags would keep their old values.
            self.trouble.set_result(error)

    def _readings(self, message: ua.NotificationMessage) -> dict[Point, Reading]:
        readings: dict[Point, Reading] = {}
        for news in message.NotificationData or ():
            if isinstance(news, ua.StatusChangeNotification):
                raise Trouble(f"the connection or its subscription has ended ({news.Status.name})")
            for item in getattr(news, "MonitoredItems", None) or ():
                readings[self._tags[item.ClientHandle]] = reading(item.Value)
                if item.Value.StatusCode and item.Value.StatusCode.value == StatusCodes.BadNodeIdUnknown:
                    self.missing.add(item.ClientHandle)
        if 0 < self._next_number < message.SequenceNumber:
            raise Trouble("a notification was lost")
        # A keep-alive names the number of the next message.
        self._next_number = message.SequenceNumber + bool(message.NotificationData)
        self._heard = asyncio.get_running_loop().time()
        return readings


class Driver(Reconnecting):
    def __init__(self, endpoint: Endpoint, connection: Connection) -> None:
        super().__init__()
        self._session, self._interval = Session(endpoint, connection), connection.interval or INTERVAL
        self._types: dict[Point, ua.VariantType] = {}

    async def _connect(self) -> None:
        self._types.clear()
        await self._session.open()

    async def _disconnect(self) -> None:
        await self._session.close()

    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        subscription, checks = Subscription(self._session, list(map(str, points)), listener), 0
        try:
            await self._require_running()
            await subscription.create(self._interval)
            while self._connected:
                if checks % RETRY_NODES_EVERY == 0:
                    await subscription.monitor_missing()
                checks += 1
                await asyncio.wait([subscription.trouble], timeout=CHECK_EVERY)
                subscription.check()
                await self._require_running()
        finally:
            subscription.trouble.cancel()

    async def _require_running(self) -> None:
        state = reading(await self._session.client.nodes.server_state.read_data_value(False)).value
        if state not in (ua.ServerState.Running, None):
            name = next((each.name for each in ua.ServerState if each == state), state)
            raise Trouble(f"the server's state is {name}, not Running")

    async def _write(self, values: Step) -> None:
        server = self._session.client.uaclient
        nodes = [self._session.node(str(tag)) or ua.NodeId() for tag in values]
        try:
            if not values.keys() <= self._types.keys():
                await self._learn_types(list(values), nodes)
            # Many PLCs refuse a write that brings a status or a time.
            data = [ua.DataValue(self._variant(tag, value), None) for tag, value in values.items()]
            self._require_right()
            results = await server.write_attributes(nodes, data)
        except UaStatusCodeError as error:
            raise WriteRefused(f"{next(iter(values))}: {ua.StatusCode(error.code).name}") from None
        for tag, result in zip(values, results, strict=True):
            if not result.is_good():
                self._types.pop(tag)
                raise WriteRefused(f"{tag}: {result.name}")

    async def _learn_types(self, tags: list[Point], nodes: list[ua.NodeId]) -> None:
        """The declared type; for an enumeration or a vendor's own, that of the present value."""
        read = self._session.client.uaclient.read_attributes
        declared, present = (
            await read(nodes, AttributeIds.DataType),
            await read(nodes, AttributeIds.Value),
        )
        for tag, type, value in zip(tags, map(reading, declared), present, strict=True):
            if type.fault:
                raise WriteRefused(f"{tag}: {type.fault}")
            own = value.Value.VariantType if value.Value else ua.VariantType.Null
            self._types[tag] = _SCALARS.get(type.value, own) if isinstance(type.value, ua.NodeId) else own

    def _variant(self, tag: Point, value: int | str) -> ua.Variant:
        type = self._types[tag]
        if type == ua.VariantType.String:
            return ua.Variant(str(value), type)
        if isinstance(value, int) and type in _INTEGERS and value < 1 << _INTEGERS[type]:
            return ua.Variant(
                float(value) if type in (ua.VariantType.Float, ua.VariantType.Double) else value, type
            )
        del self._types[tag]
        raise WriteRefused(f"{value!r} does not fit {tag}, of type {type.name}")
