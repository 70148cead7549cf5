"""What a birth says of a device's metrics. A member of a template has the path `Unit/State`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from agents.gateways.sparkplug.wire import Metric
from agents.gateways.values import Reading

MAX_PATH = 1000
"""Characters. A longer path is no tag's."""


class Birth:
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._lineages: dict[str, tuple[Metric, ...]] = {}
        """By path: the templates that hold a metric, and then the metric."""
        self._aliases: dict[tuple[str, int | None], str] = {}
        self._enter(list(metrics), "", ())

    def readings(self, metrics: Iterable[Metric], within: str = "") -> Iterator[tuple[str | None, Reading]]:
        """By path, which is None for a metric that the birth lacks."""
        for metric in metrics:
            path = within + metric.name if metric.name else self._aliases.get((within, metric.alias))
            if path is None or path not in self._lineages:
                if len(path or "") <= MAX_PATH:
                    yield None, Reading(None)
            elif not metric.historical:
                born = self._lineages[path][-1]
                yield path, metric.reading(born.datatype)
                members = metric.members
                if metric.fault and not members:
                    members = tuple(
                        each._replace(fault=metric.fault, time=metric.time, members=())
                        for each in born.members
                    )
                yield from self.readings(members, f"{path}/")

    def command(self, values: Mapping[str, object]) -> list[Metric]:
        """The metrics that write these values, in their order. Raises `ValueError`."""
        metrics: tuple[Metric, ...] = ()
        for path, value in values.items():
            if path not in self._lineages:
                raise ValueError(f"the birth has no metric {path!r}")
            metrics = _appended(metrics, self._lineages[path], value)
        return list(metrics)

    def _enter(self, metrics: list[Metric], within: str, parents: tuple[Metric, ...]) -> None:
        uses = Counter(metric.alias for metric in metrics)
        for metric in metrics:
            if metric.name and len(path := within + metric.name) <= MAX_PATH:
                is_unique = metric.alias is not None and uses[metric.alias] == 1
                if is_unique:
                    self._aliases[within, metric.alias] = path
                # Commands name the members of a template, whose aliases may recur in other instances.
                lineage = (*parents, metric if is_unique and not parents else metric._replace(alias=None))
                self._lineages[path] = lineage
                self._enter(list(metric.members), f"{path}/", lineage)


def _appended(metrics: tuple[Metric, ...], lineage: tuple[Metric, ...], value: object) -> tuple[Metric, ...]:
    """Members of one template that follow each other share its metric."""
    first, rest = lineage[0], lineage[1:]
    if not rest:
        return (*metrics, first._replace(value=value, members=()))
    if metrics and metrics[-1].name == first.name:
        return (*metrics[:-1], first._replace(members=_appended(metrics[-1].members, rest, value)))
    return (*metrics, first._replace(members=_appended((), rest, value)))
