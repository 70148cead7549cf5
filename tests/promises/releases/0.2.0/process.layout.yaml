version: 1
name: process
scrap: out
max_products: 12
when_blocked: stay
dispatch: due
stations:
  - {id: in, capacity: unlimited}
  - {id: belt, capacity: 8, duration: 20s, queue: fifo}
  - {id: mill, operations: {rough: 40s, finish: 1.5 min}, through: false, setup: 5 min, dispatch: setup}
  - {id: gate, halt: false, timeout: 30s}
  - {id: oven, capacity: 6, operations: {bake: 20 min}, batch: {wait: 10 min}}
  - {id: test, operations: [inspect, mend], rejects: 0.05, setup: {door: {hood: 3 min}, hood: {door: 8 min}}}
  - {id: out, capacity: unlimited}
links:
  - {from: in, to: belt}
  - {from: belt, to: mill}
  - {from: mill, to: gate}
  - {from: gate, to: oven}
  - {from: oven, to: test}
  - {from: test, to: out}
resources:
  - {id: arm, links: [belt->mill, mill->gate], capacity: 2}
  - {id: aisle, stations: [mill, gate], shared: same-direction}
recipes:
  door:
    steps:
      - rough
      - {do: finish, time: 70s}
      - {do: bake, times: {oven: 15 min}}
      - {do: inspect, verdicts: {reject: [mend, inspect]}, tries: 2}
      - out
