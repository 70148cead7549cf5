# For the paint shop. every-format.messages.json holds what these gateways publish.
version: 1
sparkplug: {host_id: scada, reorder_timeout: 3, rebirth_timeout: 1 min, rebirth_in_shadow: false}
codes:
  actions: {move: 30}
  stations: {q5: 5, q21: 21}
  products: {frame-a: 100}
  max_product: 999
stations:
  q1:
    format: plain
    topic: plc/{station}/{tag}
    state: {tag: State, map: {up: [6, RUN], degraded: [SLOW], down: [STOP]}}
    mode: {tag: Auto, produce: [true]}
    quality: {tag: Link, topic: plc/link, good: [fine]}
    heartbeat: 5 min
  q2:
    format: json
    topic: plc/q2
    state: {tag: unit.state, map: packml}
    sensors:
      - {tag: "unit.axes[0].load", above: 80, below: 10, hysteresis: 5}
  q3:
    format: kepware
    topic: iotgateway
    state: {tag: Line.State, map: packml}
    mode: Line.Mode
  q4:
    format: neuron
    topic: /neuron/plant
    match: {node: handler}
    state: {tag: State, map: packml}
    commands:
      topic: /neuron/plant/write/req
      replies: /neuron/plant/write/resp
      node: handler
      group: control
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      ack: Ack
      done: Done
      failed: Failed
  q5:
    format: hivemq-edge
    topic: edge/{tag}
    state: {tag: State, map: packml}
  q6:
    format: telegraf
    topic: telegraf/q6
    match: {tags.host: plc4}
    state: {tag: State, map: packml}
    commands:
      format: json
      topic: plc/q6/write
      id: Id
      action: Action
      to: To
      operations: [Operation]
      strings: true
      read_back: true
      max_id: 255
      timeout: 2 min
      ack: Ack
      done: Done
      result: Result
  q7:
    format: opcua-json
    topic: opcua/json/data/line-3
    match: {DataSetWriterId: 4}
    state: {tag: State, map: packml}
  q8:
    format: sparkplug
    device: plant/line-3
    state: {tag: State, map: packml}
    mode: Mode
