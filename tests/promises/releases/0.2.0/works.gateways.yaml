version: 1
codes:
  stations: {dock: 1}
  operations: {stamp: 1}
stations:
  press:
    format: json
    topic: plc/press
    state: {tag: State, map: packml}
    commands:
      topic: plc/press/write
      id: Id
      action: Action
      to: To
      product: Product
      operations: [Operation]
      checksum: Checksum
      ack: Ack
      done: Done
      failed: Failed
