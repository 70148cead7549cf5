"""An OPC UA subscription that tells which nodes have changed, and is made anew when it fails to."""

import asyncio
import logging
from collections.abc import Awaitable, Mapping, Sequence
from contextlib import suppress

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors._base import UaStatusCodeError

from agents.gateways.direct.opcua_session import Session, reading

log = logging.getLogger("branchline.gateway")

MARGIN = 1.0
"""Seconds by which a notification may be later than the intervals that the server has granted."""
NOTICEABLE = 0.5
"""Seconds beyond which an interval that the server has lengthened is worth a warning."""
FIRST_REST, LONGEST_REST = 1.0, 60.0
"""Seconds before a subscription that was made anew may be again. The wait doubles each time."""
KEEP_ALIVE, LIFETIME = 1.0, 30.0
"""The seconds that are asked for between keep-alives, and before the server may drop the subscription."""


class Subscription:
    def __init__(self, session: Session, name: str, interval: float) -> None:
        self._session, self._name, self._interval = session, name, interval
        self._loop = asyncio.get_running_loop()
        self._id: int | None = None
        self._nodes: list[ua.NodeId] = []
        """A node's place in this list is its handle."""
        self._published: dict[ua.NodeId, str] = {}
        self._owed_since: dict[ua.NodeId, float] = {}
        """The nodes in which a read has found another value than was last published."""
        self._changed: set[ua.NodeId] = set()
        self._news = asyncio.Event()
        self._delay = 0.0
        """The longest that a change may take to be published, by what the server has granted."""
        self._remark: str | None = None
        self._rest, self._rested_at = FIRST_REST, 0.0

    async def changes(self, seconds: float) -> set[ua.NodeId]:
        """Return the nodes that have changed, after waiting at most this long for any."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()
        self._news.clear()
        changed, self._changed = self._changed, set()
        return changed

    async def follow(self, values: Mapping[ua.NodeId, ua.DataValue]) -> None:
        """Take the values of all nodes, as just read. Subscribe anew if the server has kept a change back."""
        now, owed = self._loop.time(), self._owed_since
        self._owed_since = {
            node: owed.get(node, now)
            for node, data in values.items()
            if not reading(data).fault and _summary(data) != self._published.get(node)
        }
        late = [node for node, since in self._owed_since.items() if now - since > self._delay + MARGIN]
        if late and now >= self._rested_at:
            log.info("%s: no word of a change of %s; subscribing anew", self._name, late[0].to_string())
            self._rested_at, self._rest = now + self._rest, min(2 * self._rest, LONGEST_REST)
            await self._renew(list(values))
        elif values.keys() != set(self._nodes):
            await self._renew(list(values))
        # asyncua stops asking for notifications if it is told that there is no subscription.
        self._session.client.uaclient.ensure_publish_loop()

    async def _renew(self, nodes: list[ua.NodeId]) -> None:
        if self._id is not None:
            with suppress(UaStatusCodeError):
                await self._session.client.uaclient.delete_subscriptions([self._id])
        self._id, self._nodes, self._published, self._owed_since = None, nodes, {}, {}
        try:
            remark = await self._subscribe()
        except UaStatusCodeError as error:
            remark = f"it refuses a subscription ({ua.StatusCode(error.code).name})"
        if remark and remark != self._remark:
            log.warning("%s: %s, so a change may take a second to be seen", self._name, remark)
        self._remark = remark

    async def _subscribe(self) -> str | None:
        """Subscribe to all nodes. If the server grants less than was asked for, return in what way."""
        server = self._session.client.uaclient
        wish = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=self._interval * 1000,
            RequestedMaxKeepAliveCount=max(1, int(KEEP_ALIVE / self._interval)),
            RequestedLifetimeCount=int(LIFETIME / self._interval),
            PublishingEnabled=True,
        )
        granted = await server.create_subscription(wish, self._take)
        self._id = granted.SubscriptionId

        def monitor(handles: Sequence[int]) -> Awaitable[list[ua.MonitoredItemCreateResult]]:
            items = [self._item(handle) for handle in handles]
            return server.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    granted.SubscriptionId, ua.TimestampsToReturn.Neither, items
                )
            )

        results = await self._session.in_parts("monitor", range(len(self._nodes)), monitor)
        sampling = max((each.RevisedSamplingInterval for each in results), default=0) / 1000
        publishing = granted.RevisedPublishingInterval / 1000
        self._delay = sampling + publishing
        if refused := next((each.StatusCode for each in results if not each.StatusCode.is_good()), None):
            return f"it does not monitor every node ({refused.name})"
        slow = max(sampling, publishing) > max(self._interval, NOTICEABLE)
        return f"it samples every {sampling:g} s and publishes every {publishing:g} s" if slow else None

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest:
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(self._nodes[handle], AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, self._interval * 1000, QueueSize=1, DiscardOldest=True),
        )

    def _take(self, result: ua.PublishResult) -> None:
        for news in result.NotificationMessage.NotificationData or ():
            if isinstance(news, ua.StatusChangeNotification):
                # The subscription or the connection has ended, and a read shows which.
                self._changed.update(self._nodes)
            for item in getattr(news, "MonitoredItems", None) or ():
                if result.SubscriptionId == self._id and item.ClientHandle < len(self._nodes):
                    self._changed.add(node := self._nodes[item.ClientHandle])
                    self._published[node] = _summary(item.Value)
                    self._owed_since.pop(node, None)
        if self._changed:
            self._news.set()


def _summary(data: ua.DataValue) -> str:
    """Return a value as text, in which a NaN equals a NaN."""
    return repr(reading(data))
