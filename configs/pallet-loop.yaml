# A pallet loop that makes two kinds of housing. A robot serves two mills from a rack, an oven cures the
# sealant in batches, and a part that fails the leak test goes round again to be finished once more.
version: 1
name: pallet-loop
scrap: scrap
stations:
  - {id: load, operations: {clamp: 25s}, position: [0, 0]}
  - {id: belt-1, capacity: 3, duration: 15s, queue: fifo, position: [2, 0]}
  - {id: rack, capacity: 6, duration: 0, position: [4, 0]}
  - &mill
    id: mill-1
    operations: {rough: 100s, finish: 60s}
    setup: {pump: {valve: 4 min}, valve: {pump: 6 min}}
    dispatch: setup
    through: false
    mtbf: 6 h
    mttr: 15 min
    position: [6, 1]
  - {<<: *mill, id: mill-2, position: [6, -1]}
  - {id: belt-2, capacity: 4, duration: 15s, queue: fifo, position: [8, 0]}
  - {id: oven, capacity: 4, operations: {cure: 5 min}, batch: {wait: 3 min}, through: false, position: [10, -1.5]}
  - {id: belt-3, capacity: 4, duration: 15s, queue: fifo, position: [8, -3]}
  - {id: test, duration: 3s, operations: {inspect: 40s}, rejects: 0.08, position: [5, -3]}
  - {id: belt-4, capacity: 2, duration: 15s, queue: fifo, position: [2, -3]}
  - {id: unload, operations: {unclamp: 20s}, position: [0, -3]}
  - {id: scrap, capacity: unlimited, position: [5, -5]}
links:
  - {from: load, to: belt-1, duration: 2s}
  - {from: belt-1, to: rack, duration: 6s}
  - {from: rack, to: mill-1, duration: 8s}
  - {from: rack, to: mill-2, duration: 8s}
  - {from: mill-1, to: belt-2, duration: 8s}
  - {from: mill-2, to: belt-2, duration: 8s}
  - {from: belt-2, to: oven, duration: 4s}
  - {from: oven, to: belt-3, duration: 4s}
  - {from: belt-2, to: belt-3, duration: 4s}   # past the oven, for rework
  - {from: belt-3, to: test, duration: 2s}
  - {from: test, to: belt-4, duration: 2s}
  - {from: test, to: scrap, duration: 5s}
  - {from: belt-4, to: unload, duration: 2s}
  - {from: belt-4, to: belt-1, duration: 4s}   # closes the loop
resources:
  - {id: robot, links: [belt-1->rack, rack->mill-1, rack->mill-2, mill-1->belt-2, mill-2->belt-2]}
recipes:
  pump:
    steps:
      - clamp
      - rough
      - finish
      - cure
      - {do: inspect, verdicts: {reject: [finish, inspect]}, tries: 2}
      - unclamp
  valve:
    steps:
      - clamp
      - {do: rough, time: 130s}
      - finish
      - cure
      - {do: inspect, verdicts: {reject: [finish, inspect]}, tries: 2}
      - unclamp
