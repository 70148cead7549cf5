# q4 of the paint shop as if it held three products at once. The PLC has an instance of handshake.st for each.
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
      channels: 3
      id: Id{channel}
      action: Action{channel}
      to: To{channel}
      product: Product{channel}
      checksum: Checksum{channel}
      # withdraw: Withdraw{channel}   # add this if the PLC's program has it, as handshake.st does
      ack: Ack{channel}
      done: Done{channel}
      failed: Failed{channel}
