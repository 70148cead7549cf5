# The health of q4 of the paint shop from Telegraf's MQTT output. Its commands use the native topics.
version: 1
stations:
  q4:
    format: telegraf
    topic: telegraf/handler
    match: {name: opcua}
    state: {tag: State, map: packml}
    mode: Mode
    heartbeat: 30
