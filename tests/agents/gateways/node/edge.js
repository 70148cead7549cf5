// A Sparkplug edge node in front of the soft PLC: node edge.js BROKER PLC_PORT NODE STATION...
const Modbus = require("modbus-serial");
const sparkplug = require("sparkplug-client");

const [serverUrl, port, edgeNode, ...stations] = process.argv.slice(2);
const OFFSETS = { State: 0, Mode: 1, Ack: 2, Done: 3, Failed: 4, Action: 8, To: 9, Product: 10, Checksum: 12, Id: 13 };
const base = station => (Number(station.slice(1)) - 1) * 16;
const plc = new Modbus();
let turn = plc.connectTCP("127.0.0.1", { port: Number(port) });
let known = null;
const inTurn = work => (turn = turn.then(work));
const client = sparkplug.newClient({
    serverUrl, groupId: "plant", edgeNode, clientId: edgeNode, username: "", password: "",
});

async function read(station) {
    const { data } = await plc.readHoldingRegisters(base(station), 16);
    return Object.entries(OFFSETS).map(([name, offset]) => (
        { name, alias: base(station) + offset + 1, type: "Int16", value: data[offset] }));
}

async function birth() {
    known = {};
    const rebirth = { name: "Node Control/Rebirth", type: "Boolean", value: false };
    client.publishNodeBirth({ timestamp: Date.now(), metrics: [rebirth] });
    for (const station of stations) {
        known[station] = await read(station);
        client.publishDeviceBirth(station, { timestamp: Date.now(), metrics: known[station] });
    }
}

// By exception and by alias alone, as the specification asks.
async function poll() {
    for (const station of known ? stations : []) {
        const now = await read(station);
        const metrics = now.filter((metric, n) => metric.value !== known[station][n].value);
        known[station] = now;
        if (metrics.length) {
            client.publishDeviceData(station, {
                timestamp: Date.now(), metrics: metrics.map(({ alias, type, value }) => ({ alias, type, value })),
            });
        }
    }
    setTimeout(() => inTurn(poll), 100);
}

client.on("birth", () => inTurn(birth));
client.on("ncmd", () => inTurn(birth));
client.on("dcmd", (station, { metrics }) => inTurn(async () => {
    for (const { alias, value } of metrics) await plc.writeRegisters(Number(alias) - 1, [value]);
}));
inTurn(poll);
