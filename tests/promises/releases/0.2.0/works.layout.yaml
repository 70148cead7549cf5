# The plant of the state folders: a loop with a spur, a two-way track, and single machines.
version: 1
name: works
stations:
  - {id: store, capacity: unlimited, duration: 0}
  - {id: loop-1, duration: 0}
  - {id: loop-2, duration: 0}
  - {id: loop-3, duration: 0}
  - {id: mill, operations: [cut], duration: 0}
  - {id: track-1, duration: 0}
  - {id: track-2, duration: 0}
  - {id: yard, capacity: unlimited, duration: 0}
  - {id: oven, operations: [bake], duration: 0}
  - {id: press, operations: [stamp], duration: 0}
  - {id: saw, operations: [trim], duration: 0}
  - {id: booth, operations: [paint], duration: 0}
  - {id: dock, capacity: unlimited, duration: 0}
links:
  - {from: store, to: loop-1}
  - {from: loop-1, to: loop-2}
  - {from: loop-2, to: loop-3}
  - {from: loop-3, to: loop-1}
  - {from: loop-2, to: mill}
  - {from: mill, to: loop-2}
  - {from: loop-3, to: dock}
  - {from: store, to: track-1}
  - {from: track-1, to: track-2}
  - {from: track-2, to: yard}
  - {from: yard, to: track-2}
  - {from: track-2, to: track-1}
  - {from: track-1, to: store}
  - {from: store, to: oven}
  - {from: oven, to: dock}
  - {from: store, to: press}
  - {from: press, to: dock}
  - {from: store, to: saw}
  - {from: saw, to: dock}
  - {from: store, to: booth}
  - {from: booth, to: dock}
