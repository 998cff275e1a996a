# A mid-sized base on mecanum wheels, which goes between two shelves and docks sideways.
version: 1
base:
  drive: holonomic
  dt: 0.1
  delay: 0.1
  lag: 0.15
  slip: 0.08
  localisation: [0.03, 0.02]
robot:
  footprint: [[0.3, 0.22], [-0.3, 0.22], [-0.3, -0.22], [0.3, -0.22]]
  max_speed: 1
  max_acceleration: 1.5
  max_turn_rate: 1.5
  max_turn_acceleration: 3
start: {pose: [0, 0, 0]}
goal: {pose: [6, 2, 1.57], tolerance: 0.1, heading_tolerance: 0.2}
risk: {state: 0.01, input: 0.01, allocation: optimal}
bounds: [[-1, -2], [7, 3.5]]
obstacles:
- {polygon: [[2, -2], [4, -2], [4, 0.2], [2, 0.2]]}
- {polygon: [[2, 1.2], [4, 1.2], [4, 3.5], [2, 3.5]]}
