# q4 of the paint shop on a Modbus TCP PLC. Addresses count from 0: holding:0 is a manual's 40001.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: modbus
    endpoint: modbus://127.0.0.1:502/1
    offset: 0   # added to every address, for a further station with the same registers
    state: {tag: "holding:0:int16", map: packml}
    mode: holding:1:int16
    commands:
      ack: holding:2:int16
      done: holding:3:int16
      failed: holding:4:int16
      action: holding:8:int16
      to: holding:9:int16
      product: holding:10:int16
      checksum: holding:12:int16
      # withdraw: holding:7:int16   # add this if the PLC's program has it, as handshake.st does
      id: holding:13:int16
