# q4 of the paint shop with JSON of your own. A tag is a path, such as unit.state or axes[0].load.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: json
    topic: plc/handler
    state: {tag: State, map: packml}
    mode: Mode
    heartbeat: 30
    commands:
      topic: plc/handler/write
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
