# A Jackal with a lidar crosses six rooms. Its map has the walls, and none of the furniture.
version: 1
base:
  drive: differential
  dt: 0.1
  delay: 0.1
  lag: 0.15
  slip: 0.05
  localisation: [0.03, 0.02]
robot:
  footprint: [[0.254, 0.216], [-0.254, 0.216], [-0.254, -0.216], [0.254, -0.216]]
  max_speed: 2
  max_reverse_speed: 0.5
  max_acceleration: 2
  max_turn_rate: 1.9
  max_turn_acceleration: 4
lidar: {range: 10, field_of_view: 4.71, beams: 720, noise: 0.01}
start: {pose: [0.9, 0.9, 0.5]}
goal: {pose: [12.4, 0.9, -1.57], tolerance: 0.15, heading_tolerance: 0.3}
risk: {state: 0.01, input: 0.01, allocation: optimal}
map: maps/office.yaml
obstacles:
# Reception: a counter and a plant.
- {polygon: [[2.6, 0], [3.2, 0], [3.2, 1.7], [2.6, 1.7]], hidden: true}
- {center: [0.5, 3.4], radius: 0.3, hidden: true}
# Meeting room: a table's legs, its chairs, and a cupboard.
- {center: [5.7, 0.8], radius: 0.03, hidden: true}
- {center: [5.7, 1.5], radius: 0.03, hidden: true}
- {center: [7.3, 0.8], radius: 0.03, hidden: true}
- {center: [7.3, 1.5], radius: 0.03, hidden: true}
- {center: [6.15, 0.55], radius: 0.22, hidden: true}
- {center: [6.85, 0.55], radius: 0.22, hidden: true}
- {center: [6.15, 1.75], radius: 0.22, hidden: true}
- {center: [6.85, 1.75], radius: 0.22, hidden: true}
- {center: [5.35, 1.15], radius: 0.22, hidden: true}
- {polygon: [[8.1, 0], [8.6, 0], [8.6, 2.1], [8.1, 2.1]], hidden: true}
# The door behind that cupboard is on the shortest way, and is shut.
- {polygon: [[9.95, 0.4], [10.1, 0.4], [10.1, 1.5], [9.95, 1.5]], hidden: true}
# Lounge: a sofa and a low table.
- {polygon: [[0.1, 5.3], [0.9, 5.3], [0.9, 7.1], [2.9, 7.1], [2.9, 7.9], [0.1, 7.9]], hidden: true}
- {center: [1.8, 6.2], radius: 0.4, hidden: true}
# Office: two desks, their chairs, and a box in the way.
- {center: [5.4, 7.1], radius: 0.03, hidden: true}
- {center: [5.4, 7.8], radius: 0.03, hidden: true}
- {center: [6.8, 7.1], radius: 0.03, hidden: true}
- {center: [6.8, 7.8], radius: 0.03, hidden: true}
- {center: [6.1, 6.95], radius: 0.22, hidden: true}
- {center: [7.9, 4.3], radius: 0.03, hidden: true}
- {center: [7.9, 5], radius: 0.03, hidden: true}
- {center: [9.3, 4.3], radius: 0.03, hidden: true}
- {center: [9.3, 5], radius: 0.03, hidden: true}
- {center: [8.6, 5.2], radius: 0.22, hidden: true}
- {polygon: [[6.7, 5.3], [7.3, 5.3], [7.3, 5.9], [6.7, 5.9]], hidden: true}
# Kitchen: a worktop, and a table with two chairs.
- {polygon: [[10.6, 7.4], [14, 7.4], [14, 8], [10.6, 8]], hidden: true}
- {center: [12.7, 5.8], radius: 0.03, hidden: true}
- {center: [12.7, 6.4], radius: 0.03, hidden: true}
- {center: [13.3, 5.8], radius: 0.03, hidden: true}
- {center: [13.3, 6.4], radius: 0.03, hidden: true}
- {center: [13, 6.7], radius: 0.22, hidden: true}
- {center: [13.6, 6.1], radius: 0.22, hidden: true}
# Store: a shelf and a crate.
- {polygon: [[13.5, 0.2], [14, 0.2], [14, 3.2], [13.5, 3.2]], hidden: true}
- {polygon: [[10.8, 2.2], [11.6, 2.2], [11.6, 3], [10.8, 3]], hidden: true}
