# q4 of the paint shop on a PLC's own OPC UA server. `branchline gateway --browse ENDPOINT` lists its nodes.
version: 1
codes:
  stations: {q5: 5, q21: 21}
stations:
  q4:
    format: opcua
    endpoint: opc.tcp://127.0.0.1:4840
    # For a login on a signed and encrypted connection:
    # connection:
    #   username: branchline
    #   password_env: PLC_PASSWORD
    #   certificate: branchline.pem
    #   private_key: branchline.key
    #   server_certificate: plc.der
    state: {tag: 'ns=3;s="Handler"."State"', map: packml}
    mode: ns=3;s="Handler"."Mode"
    commands:
      id: ns=3;s="Handler"."Id"
      action: ns=3;s="Handler"."Action"
      to: ns=3;s="Handler"."To"
      product: ns=3;s="Handler"."Product"
      checksum: ns=3;s="Handler"."Checksum"
      # withdraw: ns=3;s="Handler"."Withdraw"   # add this if the PLC's program has it, as handshake.st does
      ack: ns=3;s="Handler"."Ack"
      done: ns=3;s="Handler"."Done"
      failed: ns=3;s="Handler"."Failed"
