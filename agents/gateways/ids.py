"""The ids of a handshake, which count up and wrap round, so that a PLC can tell a new one from an old one."""

from collections.abc import Collection


def is_newer(id: float, than: float, max_id: int) -> bool:
    """Return whether `id` is ahead of `than` by at most half the range. The PLC applies the same test.

    >>> is_newer(18, 17, 32767), is_newer(16, 17, 32767), is_newer(1, 32767, 32767)
    (True, False, True)
    """
    return 1 <= (id - than) % max_id <= max_id // 2


def next_id(last: int, ack: float, shown: Collection[object], max_id: int) -> int:
    """Return an id that follows both the last one written and the PLC's `ack`, and that no tag shows.

    >>> next_id(17, 17, [17, 18], 32767), next_id(17, 900, [900], 32767), next_id(17, 0, [0], 32767)
    (19, 901, 18)
    """

    def after(id: int) -> int:
        id = id % max_id + 1
        return after(id) if id in shown else id

    follows_ack = not ack or (is_newer(last, ack, max_id) and is_newer(after(last), ack, max_id))
    return after(last if follows_ack and (last or not ack) else int(ack))
