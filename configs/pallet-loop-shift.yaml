# Four hours of orders, one every two minutes. There are twelve pallets, six with a fixture for each type.
# An order whose pallet is still under way waits for it.
version: 1
layout: pallet-loop.yaml
policy: cost
warm_up: 20 min
operation_times:
  - {distribution: triangular, min: 0.8, max: 1.6, operations: [clamp, unclamp]}   # by hand
repair_times:
  - {distribution: lognormal, cv: 0.5}
products:
  - {id: pump-1, start: load, recipe: pump, carrier: 1, count: 10, every: 24 min, release: 0 min}
  - {id: valve-1, start: load, recipe: valve, carrier: 2, count: 10, every: 24 min, release: 2 min}
  - {id: pump-2, start: load, recipe: pump, carrier: 3, count: 10, every: 24 min, release: 4 min}
  - {id: valve-2, start: load, recipe: valve, carrier: 4, count: 10, every: 24 min, release: 6 min}
  - {id: pump-3, start: load, recipe: pump, carrier: 5, count: 10, every: 24 min, release: 8 min}
  - {id: valve-3, start: load, recipe: valve, carrier: 6, count: 10, every: 24 min, release: 10 min}
  - {id: pump-4, start: load, recipe: pump, carrier: 7, count: 10, every: 24 min, release: 12 min}
  - {id: valve-4, start: load, recipe: valve, carrier: 8, count: 10, every: 24 min, release: 14 min}
  - {id: pump-5, start: load, recipe: pump, carrier: 9, count: 10, every: 24 min, release: 16 min}
  - {id: valve-5, start: load, recipe: valve, carrier: 10, count: 10, every: 24 min, release: 18 min}
  - {id: pump-6, start: load, recipe: pump, carrier: 11, count: 10, every: 24 min, release: 20 min}
  - {id: valve-6, start: load, recipe: valve, carrier: 12, count: 10, every: 24 min, release: 22 min}
