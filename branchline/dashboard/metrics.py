"""The plant as Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from branchline.dashboard.history import LEAD_TIME_BOUNDS, History
from bus.messages import USABLE, Health, Status


def metrics_of(history: History, stale: str | None) -> bytes:
    return generate_latest(_Plant(history, stale))


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    text: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(f"branchline_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class _Plant(Collector):
    def __init__(self, history: History, stale: str | None) -> None:
        self._history, self._stale = history, stale

    def collect(self) -> Iterator[Metric]:
        history, state = self._history, self._history.state
        yield GaugeMetricFamily(
            "branchline_live", "1 while the broker and every host are heard", not self._stale
        )
        yield CounterMetricFamily("branchline_delivered", "Products delivered", history.delivered)
        yield _family(
            CounterMetricFamily, "events", "Events of stations and products", "kind", history.events.kinds
        )
        dropped = sum((Counter(host.dropped) for host in state.hosts.values()), Counter[str]())
        yield _family(
            CounterMetricFamily, "dropped_messages", "Messages that hosts dropped", "cause", dropped
        )
        bounds = [*map(str, map(float, LEAD_TIME_BOUNDS)), "+Inf"]
        counts = accumulate(history.lead_times[index] for index in range(len(bounds)))
        yield HistogramMetricFamily(
            "branchline_lead_time_seconds",
            "From order to delivery",
            list(zip(bounds, counts, strict=True)),
            history.lead_time_sum,
        )
        # A gap in a graph is truer than the last value held.
        if self._stale:
            return
        products = Counter(each.status for each in state.current_products().values())
        usable = {name: each.state in USABLE for name, each in state.health.items()}
        resources = {
            name: usable.pop(name)
            for name in (state.layout.resource if state.layout else ())
            if name in usable
        }
        stations = Counter(state.health[name].state for name in usable)
        by_status = {status: products[status] for status in get_args(Status)}
        yield _family(GaugeMetricFamily, "products", "Products that are not archived", "status", by_status)
        yield _family(
            GaugeMetricFamily,
            "stations",
            "Stations",
            "state",
            {each: stations[each] for each in get_args(Health)},
        )
        yield _family(GaugeMetricFamily, "station_usable", "1 if up or degraded", "station", usable)
        yield _family(GaugeMetricFamily, "resource_usable", "1 if up or degraded", "resource", resources)
