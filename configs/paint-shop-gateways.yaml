# Three stations of the paint shop take their health from gateways.
version: 1
stations:
  q5: {format: kepware, topic: iotgateway, state: {tag: Line.Mill.State, map: packml}, heartbeat: 30}
  q6: {format: plain, topic: plc/cmm/state, state: {map: {up: [RUN], degraded: [SLOW]}}}
  q7: {format: neuron, topic: /neuron/grinder, state: {tag: State, map: packml}}
