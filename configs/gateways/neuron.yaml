# q4 of the paint shop behind EMQX Neuron, with the values or the tags upload format.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: neuron
    topic: /neuron/plant
    match: {node: handler}
    state: {tag: State, map: packml}
    mode: Mode
    heartbeat: 30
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
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
