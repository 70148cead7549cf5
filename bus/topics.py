"""Every topic of a plant, in one place."""

import re
from functools import lru_cache
from urllib.parse import unquote

from pta_mpc.model.errors import InputError

DEFAULT_PREFIX = "branchline"
_UNSAFE = re.compile(r"[^A-Za-z0-9_-]")


@lru_cache(maxsize=65536)
def encode(name: str) -> str:
    """Make an id one topic level.

    >>> encode("a/b+#")
    'a%2Fb%2B%23'
    """
    return _UNSAFE.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)


def _level(name: str | None) -> str:
    return "+" if name is None else encode(name)


class Topics:
    """The topics under `<prefix>/<plant>/`. Leaving out an id gives the filter for all ids."""

    def __init__(self, plant: str, prefix: str = DEFAULT_PREFIX) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]+(/[A-Za-z0-9_-]+)*", prefix):
            raise InputError(f"topic prefix {prefix!r}: use levels of letters, digits, _ and -, joined by /")
        self.plant = plant
        self.root = f"{prefix}/{encode(plant)}/"
        self.everything = self.root + "#"
        self.layout = self.root + "layout"
        self.orders = self.root + "orders/+"
        self.submit = self.root + "orders/submit"
        self.cancel = self.root + "orders/cancel"
        self.prioritise = self.root + "orders/prioritise"
        self.locate = self.root + "orders/locate"
        self.rejected = self.root + "orders/rejected"
        self.shadow = self.root + "shadow"

    def equipment_status(self, station: str | None = None) -> str:
        return f"{self.root}equipment/{_level(station)}/status"

    def command(self, station: str | None = None) -> str:
        return f"{self.root}equipment/{_level(station)}/command"

    def result(self, station: str | None = None) -> str:
        return f"{self.root}equipment/{_level(station)}/result"

    def health(self, station: str | None = None) -> str:
        return f"{self.root}stations/{_level(station)}/health"

    def station_events(self, station: str | None = None) -> str:
        return f"{self.root}stations/{_level(station)}/events"

    def maintenance(self, station: str | None = None) -> str:
        return f"{self.root}stations/{_level(station)}/maintenance"

    def product_status(self, product: str | None = None) -> str:
        return f"{self.root}products/{_level(product)}/status"

    def product_events(self, product: str | None = None) -> str:
        return f"{self.root}products/{_level(product)}/events"

    def reply(self, client: str | None = None) -> str:
        return f"{self.root}replies/{_level(client)}"

    def presence(self, shard: int | None = None) -> str:
        return f"{self.root}hosts/{'+' if shard is None else shard}/presence"

    def ids(self, shard: int) -> str:
        return f"{self.root}hosts/{shard}/ids"

    def inside(self, shard: int | None = None, product: str | None = None) -> str:
        return f"{self.root}hosts/{'+' if shard is None else shard}/inside/{_level(product)}"

    def mail(self, shard: int) -> str:
        return f"{self.root}hosts/{shard}/mail"

    def split(self, topic: str) -> list[str]:
        """The decoded levels below the plant's root; none for a topic elsewhere."""
        if not topic.startswith(self.root):
            return []
        return [unquote(level) if "%" in level else level for level in topic[len(self.root) :].split("/")]
