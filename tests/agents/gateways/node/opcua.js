// An OPC UA server on node-opcua, on loopback: node opcua.js PORT FOLDER
//
// It is spoken to as direct/server.py is. A line {"!": {...}} gives the orders in `ORDERS`, and is answered with
// ["!", report]. The object `parts` holds arrays and structures, whose elements and fields have no nodes.
const { execFileSync } = require("child_process");
const fs = require("fs");
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const [port, folder] = process.argv.slice(2);
const READ_ONLY = ["State", "Mode", "Ack", "Done", "Failed", "Verdict"];
const MOVE = 3;
const say = (...words) => fs.writeSync(1, JSON.stringify(words) + "\n");
const values = {}, statuses = {};
let server, objects = [], nodes = {}, uri = "urn:plant", sampling = 10, refusal = null, trap = null;

const field = (name, type, more = "") => `<Field Name="${name}" DataType="${type}" ${more}/>`;
const structure = (id, name, ...fields) => `
    <UADataType NodeId="ns=1;i=${id}" BrowseName="1:${name}"><DisplayName>${name}</DisplayName>
        <References>
            <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
            <Reference ReferenceType="i=38">ns=1;i=${id + 100}</Reference>
        </References>
        <Definition Name="1:${name}">${fields.join("")}</Definition>
    </UADataType>
    <UAObject NodeId="ns=1;i=${id + 100}" BrowseName="Default Binary"><DisplayName>Default Binary</DisplayName>
        <References><Reference ReferenceType="i=40">i=76</Reference></References>
    </UAObject>`;
const TYPES = `<?xml version="1.0"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
    <NamespaceUris><Uri>urn:types</Uri></NamespaceUris>
    ${structure(1, "Job", field("Action", "i=4"), field("Name", "i=12"), field("Id", "i=6"))}
    ${structure(2, "Cell", field("Label", "i=12"), field("Since", "i=294"), field("Server", "i=852"),
        field("Job", "ns=1;i=1"), field("Acks", "i=5", 'ValueRank="1"'), field("State", "i=4"))}
</UANodeSet>`;

function addTag(namespace, parent, station, tag) {
    const nodeId = `s="${station}"."${tag}"`, key = `${station}.${tag}`;
    const timestamped_get = () => new ua.DataValue({
        value: { dataType: "Int16", value: values[station][tag] },
        statusCode: ua.StatusCodes[statuses[key] || "Good"],
        sourceTimestamp: new Date(),
    });
    const timestamped_set = (data, done) => {
        if (refusal) return done(null, ua.StatusCodes[refusal]);
        say(station, tag, values[station][tag] = data.value.value);
        if (trap && tag === "Action" && data.value.value === MOVE) {
            execFileSync(trap[0], trap.slice(1));
            trap = null;
        }
        done(null, ua.StatusCodes.Good);
    };
    nodes[key] = namespace.addVariable({
        componentOf: parent, nodeId, browseName: tag, dataType: "Int16", minimumSamplingInterval: sampling,
        value: READ_ONLY.includes(tag) ? { timestamped_get } : { timestamped_get, timestamped_set },
    });
}

// As a PLC does when a program is loaded, it deletes all nodes of the stations and makes them anew.
function load() {
    const space = server.engine.addressSpace;
    objects.forEach(each => space.deleteNode(each));
    const namespace = space.registerNamespace(uri);
    objects = Object.keys(values).map(station => {
        const parent = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: station });
        Object.keys(values[station]).forEach(tag => addTag(namespace, parent, station, tag));
        return parent;
    });
}

function addParts() {
    const space = server.engine.addressSpace, namespace = space.getNamespace(uri);
    const parent = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "parts" });
    const type = name => space.findDataType(name, space.getNamespaceIndex("urn:types"));
    const make = (name, fields) => space.constructExtensionObject(type(name), fields);
    const add = (name, nodeId, dataType, value) => {
        const isArray = Array.isArray(value), own = typeof dataType === "string";
        nodes[name] = namespace.addVariable({
            componentOf: parent, nodeId, browseName: name, dataType, valueRank: isArray ? 1 : -1,
        });
        nodes[name].setValueFromSource({
            dataType: own ? dataType : "ExtensionObject", arrayType: isArray ? "Array" : "Scalar", value,
        });
    };
    const job = { action: 2, name: "weld", id: 70000 };
    add("Words", "s=Words", "Int16", [4, 5, 6, 7]);
    add("Job", "i=7000", type("Job"), make("Job", job));
    add("Jobs", "s=Jobs", type("Job"), [make("Job", job), make("Job", { ...job, id: 9 })]);
    add("Cell", 's="Cell"', type("Cell"), make("Cell", { label: "cell 1", server: 3, job, acks: [11, 12], state: 6 }));
}

const sessions = () => Object.values(server.engine._sessions);
const subscriptions = () => sessions().flatMap(each => each.publishEngine.subscriptions);
const ORDERS = {
    sampling: milliseconds => { sampling = milliseconds; load(); },
    publishing: milliseconds => { ua.Subscription.minimumPublishingInterval = milliseconds; },
    mute: () => subscriptions().forEach(each => each.setPublishingMode(false)),
    load: namespace => { uri = namespace; load(); },
    limits: limits => Object.assign(server.engine.serverCapabilities.operationLimits, limits),
    most_subscriptions: count => { server.engine.serverCapabilities.maxSubscriptionsPerSession = count; },
    refuse: status => { refusal = status; },
    statuses: given => Object.assign(statuses, given),
    trap: command => { trap = command; },
};

function follow({ "!": orders, ...stations }) {
    for (const [station, tags] of Object.entries(stations)) values[station] = { ...values[station], ...tags };
    if (orders) {
        Object.entries(orders).forEach(([name, argument]) => ORDERS[name](argument));
        say("!", {
            subscriptions: subscriptions().filter(each => each.publishingEnabled)
                .map(each => ({ id: each.id, items: each.monitoredItemCount })),
        });
    }
}

async function main() {
    fs.writeFileSync(path.join(folder, "types.xml"), TYPES);
    const manager = name => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
    server = new ua.OPCUAServer({
        host: "127.0.0.1", hostname: "127.0.0.1", port: Number(port), maxConnectionsPerEndpoint: 100,
        securityModes: [ua.MessageSecurityMode.None], securityPolicies: [ua.SecurityPolicy.None],
        serverCertificateManager: manager("server"), userCertificateManager: manager("users"),
        nodeset_filename: [ua.nodesets.standard, path.join(folder, "types.xml")],
        serverCapabilities: { minSupportedSampleRate: 10, maxSessions: 100 },
    });
    await server.initialize();
    for await (const line of readline.createInterface({ input: process.stdin })) {
        follow(JSON.parse(line));
        if (!objects.length) {
            load();
            addParts();
            await server.start();
            say("ready");
        }
    }
    process.exit();
}

main();
