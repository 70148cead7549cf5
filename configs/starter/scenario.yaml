# An oven fails while the first part is being milled, so the part crosses to the other line.
version: 1
layout: layout.yaml
products:
  # part-1 … part-5. A step is an operation or a station.
  - {id: part, start: depot, steps: [mill, bake, store], count: 5, every: 1 min}
events:
  - {at: 20s, fail: oven-a}
  - {at: 3 min, repair: oven-a}
expect:
  pcm: {part-1: {status: delivered}}
