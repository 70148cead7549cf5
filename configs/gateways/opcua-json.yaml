# The health of q4 of the paint shop from OPC UA PubSub. Its commands use the native topics.
version: 1
stations:
  q4:
    format: opcua-json
    topic: opcua/json/data/line-3
    match: {DataSetWriterId: 4}
    state: {tag: State, map: packml}
    mode: Mode
    heartbeat: 30   # longer than the writer group's KeepAliveTime
