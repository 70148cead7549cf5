version: 1
name: coating
clocks: [wet]
standby: always
scrap: bin
waiting_price: 0.5
stations:
  - {id: depot, label: Raw parts, capacity: unlimited, price: 0, duration: 0, position: [0, 1.5]}
  - {id: booth, operations: [prime, paint], duration: 90s, mtbf: 10 h, mttr: 10 min, risk: 2, shard: 1}
  - {id: spare, operations: [prime, paint], duration: 2 min, price: 3, standby: true}
  - {id: rack, capacity: 4, invariant: {wet: 10 min}}
  - {id: oven, operations: [bake], duration: 5 min, heartbeat: 1 h}
  - {id: dock, capacity: unlimited}
  - {id: bin, capacity: unlimited}
links:
  - {from: depot, to: booth, price: 0.5, duration: 2s}
  - {from: depot, to: spare}
  - {from: booth, to: rack, reset: [wet]}
  - {from: spare, to: rack, reset: [wet]}
  - {from: rack, to: oven, guard: {wet: {min: 2 min, max: 10 min}}}
  - {from: rack, to: bin, standby: true}
  - {from: oven, to: dock}
