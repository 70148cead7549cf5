# A re-entrant job shop: machines on sidings of a one-way conveyor loop, with a standby short cut.
version: 1
name: job-shop
stations:
  - {id: gate, label: Goods in, capacity: unlimited, duration: 0, position: [-2, 1]}
  - {id: store, label: Goods out, capacity: unlimited, duration: 0, position: [-2, -1]}
  - {id: c1, label: Conveyor, duration: 2, position: [0, 1]}
  - {id: c2, label: Conveyor, duration: 2, position: [2, 1]}
  - {id: c3, label: Conveyor, duration: 2, position: [4, 1]}
  - {id: c4, label: Conveyor, duration: 2, position: [6, 1]}
  - {id: c5, label: Conveyor, duration: 2, position: [6, -1]}
  - {id: c6, label: Conveyor, duration: 2, position: [4, -1]}
  - {id: c7, label: Conveyor, duration: 2, position: [2, -1]}
  - {id: c8, label: Conveyor, duration: 2, position: [0, -1]}
  - {id: saw, label: Saw, operations: [cut], duration: 20, price: 3, mtbf: 2 h, mttr: 5 min, position: [1, 2.5]}
  - {id: mill-a, label: Mill A, operations: [mill], duration: 45, price: 5, mtbf: 30 min, mttr: 4 min, position: [3, 2.5]}
  - {id: mill-b, label: Mill B, operations: [mill, drill], duration: 60, price: 6, mtbf: 2 h, mttr: 4 min, position: [5, 2.5]}
  - {id: drill, label: Drill, operations: [drill], duration: 25, price: 3, mtbf: 1 h, mttr: 3 min, position: [5, -2.5]}
  - {id: washer, label: Washer, operations: [wash], duration: 30, capacity: 2, price: 2, position: [3, -2.5]}
  - {id: gauge, label: Gauge, operations: [inspect], duration: 15, price: 2, position: [1, -2.5]}
links:
  - {from: gate, to: c1}
  - {from: c8, to: store}
  # The loop
  - {from: c1, to: c2}
  - {from: c2, to: c3}
  - {from: c3, to: c4}
  - {from: c4, to: c5}
  - {from: c5, to: c6}
  - {from: c6, to: c7}
  - {from: c7, to: c8}
  - {from: c8, to: c1}
  - {from: c3, to: c6, standby: true}
  - {from: c7, to: c2, standby: true}
  # The sidings
  - {from: c1, to: saw}
  - {from: saw, to: c2}
  - {from: c2, to: mill-a}
  - {from: mill-a, to: c3}
  - {from: c3, to: mill-b}
  - {from: mill-b, to: c4}
  - {from: c5, to: drill}
  - {from: drill, to: c6}
  - {from: c6, to: washer}
  - {from: washer, to: c7}
  - {from: c7, to: gauge}
  - {from: gauge, to: c8}
