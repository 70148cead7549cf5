"""A real OPC UA or Modbus TCP server on loopback: `server.py FORMAT PORT [FOLDER OF CERTIFICATES]`.

Each line on stdin sets tags, as {station: {tag: value}}; the first creates them. Each write of a client's is
printed as [station, tag, value]. The station `types` holds a value of each kind.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

REGISTERS = ("State", "Mode", "Ack", "Done", "Failed", "Verdict", "Operation2", "Withdraw")
REGISTERS += ("Action", "To", "Product", "Operation", "Checksum", "Id", "Type", "Carrier")
USER, PASSWORD = "line-3", "correct horse"


def say(*words):
    sys.stdout.write(json.dumps(words) + "\n")
    sys.stdout.flush()


async def modbus(port, stations, _folder):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    names, changes = list(stations), {}

    async def accessed(_function, _start, address, _count, registers, written):
        while changes:
            register, value = changes.popitem()
            registers[register] = value
        for register, value in enumerate(written or (), address):
            place = (
                (names[register // 16], REGISTERS[register % 16]) if register < 5000 else ("types", register)
            )
            say(*place, value)

    async def set_tag(station, tag, value):
        changes[16 * names.index(station) + REGISTERS.index(tag)] = value

    def words(address, values, **more):
        return SimData(address, values=values, datatype=DataType.REGISTERS, **more)

    bits = [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)]
    # The gap between 5004 and 5010 is unmapped.
    holding = [words(0, [0] * 16 * len(names)), words(5000, [0, 6, 0x4120, 0]), words(5010, [0] * 8)]
    holding.append(words(5020, [0], readonly=True))
    device = SimDevice(1, (bits, bits, holding, [words(0, [0x5255, 0x4E00])]), action=accessed)
    await ModbusTcpServer(device, address=("127.0.0.1", port)).serve_forever(background=True)
    return set_tag


async def opcua(port, stations, folder):
    from asyncua import Server, ua
    from asyncua.common.callback import CallbackType
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            return User(UserRole.User) if not folder or (username, password) == (USER, PASSWORD) else None

    server, policy = Server(user_manager=Users()), ua.SecurityPolicyType
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([policy.NoSecurity])
    if folder:
        server.set_security_policy([policy.Basic256Sha256_SignAndEncrypt, policy.Aes256Sha256RsaPss_Sign])
        await server.load_certificate(Path(folder, "plc.der"))
        await server.load_private_key(Path(folder, "plc.key"), format="pem")
    for uri in ("urn:other", "urn:plant"):
        await server.register_namespace(uri)
    parents, places = {}, {}

    async def add(station, tag, value, type=ua.VariantType.Int16):
        if station not in parents:
            parents[station] = await server.nodes.objects.add_object(3, station)
        id = ua.NodeId(f'"{station}"."{tag}"', 3)
        places[id] = station, tag
        node = await parents[station].add_variable(id, f"3:{tag}", value, type)
        await node.set_writable(tag in REGISTERS[6:] or (station == "types" and tag != "Locked"))

    async def set_tag(station, tag, value):
        id = ua.NodeId(f'"{station}"."{tag}"', 3)
        if id not in places:
            await add(station, tag, value)
        elif isinstance(value, str):
            status = ua.StatusCode(getattr(ua.StatusCodes, value))
            await server.write_attribute_value(id, ua.DataValue(ua.Variant(6, ua.VariantType.Int16), status))
        else:
            await server.write_attribute_value(id, ua.DataValue(ua.Variant(value, ua.VariantType.Int16)))

    def written(event, _dispatcher):
        for write, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if event.is_external and status.is_good():
                say(*places[write.NodeId], write.Value.Value.Value)

    for name, value in {"Byte": 0, "UInt32": 0, "Int64": 0, "Double": 0.0, "String": ""}.items():
        await add("types", name, value, ua.VariantType[name])
    await add("types", "Locked", 0)
    await add("types", "Words", [4, 5, 6])
    await add("types", "Text", ua.LocalizedText("Execute"), ua.VariantType.LocalizedText)
    await add("types", "Status", ua.StatusCode(ua.StatusCodes.BadTimeout), ua.VariantType.StatusCode)
    server.subscribe_server_callback(CallbackType.PostWrite, written)
    set_tag.start = server.start
    return set_tag


async def main(format, port, folder=None):
    lines = asyncio.StreamReader(limit=2**24)
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
    stations = json.loads(await lines.readline())
    set_tag = await {"modbus": modbus, "opcua": opcua}[format](int(port), stations, folder)

    async def set_all(stations):
        for station, tags in stations.items():
            for tag, value in tags.items():
                await set_tag(station, tag, value)

    await set_all(stations)
    if format == "opcua":
        await set_tag.start()
    say("ready")
    while line := await lines.readline():
        await set_all(json.loads(line))


if __name__ == "__main__":
    logging.disable()
    asyncio.run(main(*sys.argv[1:]))
