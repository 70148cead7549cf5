# The case study of Tavakkoli Anbarani, Balta, Meira-Góes and Kovalenko: three lines and seven
# standby conveyors. Labels are from its Table I, positions from its figure of the automaton.
version: 1
name: paint-shop
stations:
  - {id: q1, label: Material Depot, capacity: unlimited, position: [0, 0]}
  - {id: q2, label: Robotic Manipulator 1, position: [1, -2.5]}
  - {id: q3, label: Turning Center 1, position: [3, -2.5]}
  - {id: q4, label: Manual Handler 1, position: [5, -2.5]}
  - {id: q5, label: Disk Sanding Machine 1, position: [7, -2.5]}
  - {id: q6, label: CMM 1, position: [9, -2.5]}
  - {id: q7, label: Grinding Center 1, position: [11, -2.5]}
  - {id: q8, label: Target Storage, capacity: unlimited, position: [11.8, 0]}
  - {id: q9, label: Turning Center 2, position: [2, 0]}
  - {id: q10, label: CMM 2, position: [4, 0]}
  - {id: q11, label: Disk Sanding Machine 2, position: [6, 0]}
  - {id: q12, label: Grinding Center 2, position: [8, 0]}
  - {id: q13, label: Grinding Center (standby), position: [10, 0]}
  - {id: q14, label: Robotic Manipulator 3, position: [1, 2.5]}
  - {id: q15, label: Turning Center 3, position: [3, 2.5]}
  - {id: q16, label: Manual Handler 3, position: [5, 2.5]}
  - {id: q17, label: Disk Sanding Machine 3, position: [7, 2.5]}
  - {id: q18, label: CMM 3, position: [9, 2.5]}
  - {id: q19, label: Grinding Center 3, position: [11, 2.5]}
  - {id: q20, label: Conveyor Belt, standby: true, position: [3, -1.25]}
  - {id: q21, label: Conveyor Belt, standby: true, position: [7, -1.25]}
  - {id: q22, label: Conveyor Belt, standby: true, position: [11, -1.25]}
  - {id: q23, label: Conveyor Belt, standby: true, position: [2, 1.25]}
  - {id: q24, label: Conveyor Belt, standby: true, position: [5, 1.25]}
  - {id: q25, label: Conveyor Belt, standby: true, position: [7, 1.25]}
  - {id: q26, label: Conveyor Belt, standby: true, position: [11, 1.25]}
links:
  # Line 1
  - {from: q1, to: q14}
  - {from: q14, to: q15}
  - {from: q15, to: q16}
  - {from: q16, to: q17}
  - {from: q17, to: q18}
  - {from: q18, to: q19}
  - {from: q19, to: q8}
  # Line 2
  - {from: q1, to: q9}
  - {from: q9, to: q10}
  - {from: q10, to: q11}
  - {from: q11, to: q12}
  - {from: q12, to: q13}
  - {from: q13, to: q8}
  # Line 3
  - {from: q1, to: q2}
  - {from: q2, to: q3}
  - {from: q3, to: q4}
  - {from: q4, to: q5}
  - {from: q5, to: q6}
  - {from: q6, to: q7}
  - {from: q7, to: q8}
  # Standby conveyors
  - {from: q2, to: q20}
  - {from: q20, to: q9}
  - {from: q4, to: q21}
  - {from: q21, to: q11}
  - {from: q6, to: q22}
  - {from: q22, to: q13}
  - {from: q15, to: q23}
  - {from: q23, to: q10}
  - {from: q15, to: q24}
  - {from: q24, to: q11}
  - {from: q18, to: q25}
  - {from: q25, to: q12}
  - {from: q18, to: q26}
  - {from: q26, to: q13}
