"""Ports that nothing else can take while a test's server is yet to start, or is down."""

import socket
import sys
from contextlib import closing, contextmanager


@contextmanager
def own_port():
    """It refuses connections until a server listens on it, which any may that sets SO_REUSEADDR."""
    with closing(socket.socket()) as keeper:
        keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        keeper.bind(("127.0.0.1", 0))
        port = keeper.getsockname()[1]
        if sys.platform != "linux":
            keeper.close()  # Only Linux lets a server share it.
        yield port
