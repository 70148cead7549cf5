# q4 of the paint shop as a Sparkplug B device. Its death certificate stands in for a heartbeat.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: sparkplug
    device: plant/line-3/handler
    state: {tag: State, map: packml}
    mode: Mode
    commands:
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
