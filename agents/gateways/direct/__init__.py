"""PLCs that are spoken to without a gateway, over OPC UA or Modbus TCP. Only the drivers do I/O."""
