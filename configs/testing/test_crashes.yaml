# `kill` and `restart` make this run on a broker, with a process for each host.
version: 1
layout: cell.yaml
products:
  - {id: gear, start: store, steps: [mill, dock], count: 4}
events:
  - {when: {enters: mill-a}, kill: host 1}
  - {when: {enters: mill-a}, at: 3, restart: host 1}
  - {when: {enters: dock}, restart: broker}
expect:
  pcm: {gear: {status: delivered}}
