# The oven fails while the second door is wet, and for longer than its paint can wait.
version: 1
layout: curing.yaml
products:
  - {id: door, start: depot, steps: [paint, cure, store], count: 3, every: 6 min}
events:
  - {when: {enters: flash, product: door-2}, fail: oven}
  - {at: 25 min, repair: oven}
expect:
  pcm:
    door-1: {status: delivered}
    door-2: {status: expired, at: strip}
    door-3: {status: delivered}
