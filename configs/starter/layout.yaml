# Two mills, two ovens and two standby conveyors between the lines. Only `id`, `from` and `to` are required.
version: 1
name: my-plant
stations:
  - {id: depot, label: Raw parts, capacity: unlimited, position: [0, 0]}
  - {id: mill-a, operations: [mill], duration: 40s, mtbf: 8 h, mttr: 10 min, position: [1.4, 1]}
  - {id: mill-b, operations: [mill], duration: 40s, mtbf: 8 h, mttr: 10 min, position: [1.4, -1]}
  - {id: oven-a, operations: [bake], duration: 1 min, mtbf: 4 h, mttr: 20 min, position: [4.2, 1]}
  - {id: oven-b, operations: [bake], duration: 1 min, price: 2, position: [4.2, -1]}
  # Standby stations and links are used only when no other route is left.
  - {id: a-to-b, label: Conveyor, standby: true, duration: 15s, position: [2.8, 0.35]}
  - {id: b-to-a, label: Conveyor, standby: true, duration: 15s, position: [2.8, -0.35]}
  - {id: store, label: Finished parts, capacity: unlimited, position: [5.6, 0]}
links: # Each is one-way.
  - {from: depot, to: mill-a, duration: 5s}
  - {from: depot, to: mill-b, duration: 5s}
  - {from: mill-a, to: oven-a, duration: 5s}
  - {from: mill-b, to: oven-b, duration: 5s}
  - {from: oven-a, to: store, duration: 5s}
  - {from: oven-b, to: store, duration: 5s}
  - {from: mill-a, to: a-to-b}
  - {from: a-to-b, to: oven-b}
  - {from: mill-b, to: b-to-a}
  - {from: b-to-a, to: oven-a}
