# q4 of the paint shop behind HiveMQ Edge, with one northbound or southbound mapping for each tag.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: hivemq-edge
    topic: edge/handler/{tag}
    state: {tag: State, map: packml}
    mode: Mode
    # HiveMQ Edge sends only changes by default, so a heartbeat alone would take a steady machine offline.
    # To notice a dead gateway, have the PLC count up a tag every second, and add:
    #   pulse: Pulse
    #   heartbeat: 30
    commands:
      topic: edge/handler/write/{tag}
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
