"""Keeping the operating system from delivering a command after its connection was given up.

By default it goes on resending what a closed socket held, for minutes, even once the process has ended.
"""

import asyncio
import socket
import struct
from contextlib import suppress


def discard_on_close(transport: asyncio.BaseTransport, discard: bool = True) -> None:
    """Have whatever the peer has not received thrown away when the socket closes, also in a crash."""
    _set(transport, socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))


def resend_for(transport: asyncio.BaseTransport, seconds: float) -> None:
    """On Linux, end the connection once data has gone unreceived for this long, even if the process hangs."""
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        _set(transport, socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, struct.pack("i", int(1000 * seconds)))


def _set(transport: asyncio.BaseTransport, level: int, option: int, value: bytes) -> None:
    # A socket that has closed already holds nothing.
    if (own := transport.get_extra_info("socket")) is not None:
        with suppress(OSError):
            own.setsockopt(level, option, value)
