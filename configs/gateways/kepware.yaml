# q4 of the paint shop behind Kepware's IoT Gateway. Enable its write topic.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: kepware
    topic: iotgateway
    state: {tag: Line.Handler.State, map: packml}
    mode: Line.Handler.Mode
    sensors:
      - {tag: Line.Handler.Temperature, above: 80, hysteresis: 5}
    # The narrow format sends only changes by default, so a heartbeat alone would take a steady machine offline.
    # To notice a dead gateway, set the items to publish every scan, and add:
    #   heartbeat: 30
    commands:
      topic: iotgateway/write
      id: Line.Handler.Id
      action: Line.Handler.Action
      to: Line.Handler.To
      product: Line.Handler.Product
      checksum: Line.Handler.Checksum
      # withdraw: Line.Handler.Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Line.Handler.Ack
      done: Line.Handler.Done
      failed: Line.Handler.Failed
