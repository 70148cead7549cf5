# No version, and all that a hand-written file may get away with.
Name: Halle 2
Waiting Price: 1,5
x-belt: &belt {capacity: Unlimited, duration: 500ms}
Stations:
  - {<<: *belt, id: 010}
  - {id: 1.10, duration: 1h 30min, operations: cut}
  - {id: NO, duration: "0:01:30", price: }
  - {id: Säge 2, duration: 1.5 min, mtbf: 2 d}
  - {<<: *belt, id: "a/b+#"}
Links:
  - {from: 010, to: 1.10}
  - {from: 1.10, to: NO}
  - {from: NO, to: Säge 2}
  - {from: Säge 2, to: "a/b+#"}
