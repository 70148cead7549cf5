# Paint must flash off for 2 minutes, and reach the oven within 10. What misses that is scrapped.
version: 1
name: curing
clocks: [wet]
scrap: strip
stations:
  - {id: depot, capacity: unlimited, position: [0, 0]}
  - {id: booth, label: Paint booth, operations: [paint], duration: 1 min, position: [2, 0]}
  - {id: flash, label: Flash-off, duration: 10, invariant: {wet: 10 min}, position: [4, 0]}
  - {id: oven, label: Oven, operations: [cure], duration: 3 min, position: [6, 0]}
  - {id: store, capacity: unlimited, position: [8, 0]}
  - {id: strip, label: Paint stripping, capacity: unlimited, position: [6, -1.5]}
links:
  - {from: depot, to: booth}
  - {from: booth, to: flash, duration: 5, reset: [wet]}
  - {from: flash, to: oven, duration: 5, guard: {wet: {min: 2 min, max: 10 min}}}
  - {from: oven, to: store}
  - {from: flash, to: strip}
