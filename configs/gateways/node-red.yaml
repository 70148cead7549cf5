# The whole paint shop behind the flow in node-red-flow.json, which fronts a Modbus TCP PLC.
version: 1
codes:
  stations: {
    q1: 1, q2: 2, q3: 3, q4: 4, q5: 5, q6: 6, q7: 7, q8: 8, q9: 9,
    q10: 10, q11: 11, q12: 12, q13: 13, q14: 14, q15: 15, q16: 16, q17: 17, q18: 18,
    q19: 19, q20: 20, q21: 21, q22: 22, q23: 23, q24: 24, q25: 25, q26: 26
  }
stations:
  q1: &plc
    format: json
    topic: plc/{station}
    state: {tag: State, map: packml}
    mode: Mode
    heartbeat: 5
    commands:
      topic: plc/{station}/write
      id: Id
      action: Action
      to: To
      product: Product
      checksum: Checksum
      # withdraw: Withdraw   # add this if the PLC's program has it, as handshake.st does
      ack: Ack
      done: Done
      failed: Failed
  q2: *plc
  q3: *plc
  q4: *plc
  q5: *plc
  q6: *plc
  q7: *plc
  q8: *plc
  q9: *plc
  q10: *plc
  q11: *plc
  q12: *plc
  q13: *plc
  q14: *plc
  q15: *plc
  q16: *plc
  q17: *plc
  q18: *plc
  q19: *plc
  q20: *plc
  q21: *plc
  q22: *plc
  q23: *plc
  q24: *plc
  q25: *plc
  q26: *plc
