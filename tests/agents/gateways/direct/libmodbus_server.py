"""A Modbus TCP server on libmodbus, on loopback: `libmodbus_server.py PORT`. Its units share the registers.

It is spoken to as server.py is. A line {"!": {...}} changes the settings in `Server`, and is answered with
["!", report], where the report counts connections and lists the requests since the last one.
"""

import ctypes
import ctypes.util
import json
import os
import select
import socket
import struct
import subprocess
import sys
from collections import deque

from server import REGISTERS, say

SIZE = 6000
READ, WRITE_ONE, WRITE_MANY = 3, 6, 16
MOVE = 3

library = ctypes.CDLL(ctypes.util.find_library("modbus"))


class Mapping(ctypes.Structure):
    _fields_ = (
        ("counts_and_starts", ctypes.c_int * 8),
        ("other_tables", ctypes.c_void_p * 3),
        ("registers", ctypes.POINTER(ctypes.c_uint16)),
    )


library.modbus_new_tcp.restype = ctypes.c_void_p
library.modbus_mapping_new.restype = ctypes.POINTER(Mapping)


class Server:
    most_connections = 100
    silent_units = ()
    exceptions = {}  # noqa: RUF012
    """The exception that each function is answered with, by the function's number as text."""
    holes, hole_exception = (), 2
    late_exception = None
    """The exception with which a write of an id is answered, after it has been carried out."""
    trap = None
    """A command that is run once, before the answer to the next write of a move's parameters."""

    def __init__(self, port, stations):
        self.context = ctypes.c_void_p(library.modbus_new_tcp(b"127.0.0.1", port))
        self.mapping = library.modbus_mapping_new(0, 0, SIZE, 0)
        self.names, self.clients, self.requests = list(stations), [], deque(maxlen=10_000)
        self.set(stations)
        self.listener = socket.socket(fileno=library.modbus_tcp_listen(self.context, 10))

    def set(self, stations):
        orders = stations.pop("!", None)
        for station, tags in stations.items():
            for tag, value in tags.items():
                self.mapping.contents.registers[16 * self.names.index(station) + REGISTERS.index(tag)] = value
        if orders is not None:
            vars(self).update(orders)
            say("!", {"connections": len(self.clients), "requests": list(self.requests)})
            self.requests.clear()

    def accept(self):
        client, _ = self.listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.clients.append(client) if len(self.clients) < self.most_connections else client.close()

    def serve(self, client):
        request = ctypes.create_string_buffer(260)
        library.modbus_set_socket(self.context, client.fileno())
        if (length := library.modbus_receive(self.context, request)) <= 0:
            self.clients.remove(client)
            client.close()
            return
        unit, function, address, count = struct.unpack_from(">BBHH", request, 6)
        words = [count] if function == WRITE_ONE else []
        if function == WRITE_MANY:
            words = struct.unpack_from(f">{count}H", request, 13)
        span = range(address, address + (len(words) or count))
        self.requests.append([unit, function, address, len(span)])
        exception = (
            self.exceptions.get(str(function))
            or any(each in span for each in self.holes) * self.hole_exception
        )
        if unit in self.silent_units:
            return
        for register, value in () if exception else enumerate(words, address):
            tag = REGISTERS[register % 16]
            say(self.names[register // 16], tag, value)
            exception = self.late_exception if tag == "Id" else exception
            if self.trap and (tag, value) == ("Action", MOVE):
                subprocess.run(self.trap, check=True)
                self.trap = None
        if exception:
            library.modbus_reply_exception(self.context, request, exception)
        else:
            library.modbus_reply(self.context, request, length, self.mapping)


def main(port):
    server, unread = None, b""
    while True:
        sockets = [server.listener, *server.clients] if server else []
        # What the test has set comes first, so that a read which follows it sees it.
        for ready in select.select([0, *sockets], [], [])[0]:
            if ready == 0:
                if not (data := os.read(0, 1 << 16)):
                    return
                *lines, unread = (unread + data).split(b"\n")
                for line in map(json.loads, lines):
                    if server:
                        server.set(line)
                    else:
                        server = Server(int(port), line)
                        say("ready")
            elif ready is server.listener:
                server.accept()
            else:
                server.serve(ready)


if __name__ == "__main__":
    main(*sys.argv[1:])
