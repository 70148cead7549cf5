# q4 of the paint shop on a PLC's own MQTT block: one topic for each tag, holding a bare value.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: plain
    topic: plc/handler/{tag}
    state: {tag: State, map: {up: [6, RUN], degraded: [SLOW]}}
    heartbeat: 30
    commands:
      topic: plc/handler/set/{tag}
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
