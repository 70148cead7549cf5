# The paper's scenario 2: q17 fails before a product on line 1 has passed the branch at q15.
version: 1
layout: paint-shop.yaml
products:
  - {id: p1, start: q1, steps: [q8]}
events:
  - {when: {leaves: q1}, fail: q10}
  - {when: {leaves: q2}, fail: q5}
  - {when: {leaves: q14}, fail: q17}
expect:
  cost:
    p1: {status: blocked, at: q9}
  centrality:
    p1: {status: delivered, path: [q1, q14, q15, q24, q11, q12, q13, q8], value: 16}
  pcm:
    p1: {status: delivered, path: [q1, q2, q3, q4, q21, q11, q12, q13, q8], value: 18}
