# Two mills between a store and a dock, spread over two hosts.
version: 1
name: cell
stations:
  - {id: store, capacity: unlimited, shard: 0}
  - {id: mill-a, operations: [mill], duration: 4, price: 1, shard: 0}
  - {id: mill-b, operations: [mill], duration: 4, price: 3, shard: 1}
  - {id: dock, capacity: unlimited, shard: 0}
links:
  - {from: store, to: mill-a}
  - {from: store, to: mill-b}
  - {from: mill-a, to: dock}
  - {from: mill-b, to: dock}
