# Runs in virtual time, once for each policy under `expect`.
version: 1
layout: cell.yaml
products:
  - {id: gear, start: store, steps: [mill, dock]}
events:
  - {when: {enters: store}, fail: mill-a}
expect:
  cost: {gear: {status: delivered, path: [store, mill-b, dock]}}
  pcm: {gear: {status: delivered, path: [store, mill-b, dock]}}
