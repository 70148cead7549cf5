version: 1
layout: every-key.layout.yaml
policy: cost
beta: 2
waiting_price: 0
stranding_price: 50
random_failures: false
random_failures_from: first-move
variation: 0.1
operation_times: [{distribution: triangular, min: 0.9, max: 1.1, operations: [bake]}]
repair_times: [{distribution: lognormal, cv: 0.5}]
warm_up: 1
until: 24 h
products:
  - id: door
    start: depot
    steps: [prime, paint, bake, dock]
    policy: reliability
    beta: 0.5
    priority: 3
    deadline: 2 h
    due: 1 h
    lateness_price: 0.1
    waiting_price: 2
    stranding_price: 80
  - {id: lid, start: depot, steps: [booth], count: 2, release: 1 h, every: 5 min, arrivals: random}
  - {id: hood, start: depot, steps: [bake]}
events:
  - {at: 0, fail: booth}
  - {when: {leaves: spare, product: door}, at: 5, repair: booth}
  - {when: {enters: oven}, fail: oven->dock}
  - {at: 20 min, repair: oven->dock}
  - {at: 1, degrade: rack}
  - {at: 1, fail_move: spare}
  - {at: 1, fail_operation: oven}
  - {at: 0, maintain: oven}
  - {at: 10, cancel: hood}
  - {at: 20, reinstate: oven}
expect:
  cost:
    door: {status: delivered, at: dock, path: [depot, spare, rack, oven, dock], finished_by: 1 h}
    lid: {status: delivered, value: 4.5}
    hood: {status: cancelled}
