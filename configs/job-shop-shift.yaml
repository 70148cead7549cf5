# Three products share the job shop while machines fail at random. Housings go round twice.
version: 1
layout: job-shop.yaml
variation: 0.2
products:
  - {id: bracket, start: gate, steps: [cut, drill, wash, store], count: 20, every: 2 min, arrivals: random}
  - {id: housing, start: gate, steps: [mill, wash, mill, inspect, store], count: 12, every: 3 min}
  - {id: spare, start: gate, steps: [cut, mill, inspect, store], count: 4, every: 10 min, priority: 5}
events:
  - {at: 10 min, maintain: mill-a}
  - {at: 20 min, reinstate: mill-a}
expect:
  pcm: {bracket: {status: delivered}, housing: {status: delivered}, spare: {status: delivered}}
