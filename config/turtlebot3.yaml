# A TurtleBot3 Burger in a room with a table. The outline and the speed limits are the maker's.
# `ofcs identify` gives the delay, the lag and the slip of your own.
version: 1
base:
  drive: differential
  dt: 0.1
  delay: 0.05
  lag: 0.1
  slip: 0.05
  localisation: [0.03, 0.02]
robot:
  footprint: [[0.038, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.038, -0.089]]
  max_speed: 0.22
  max_acceleration: 1
  max_turn_rate: 2.84
  max_turn_acceleration: 3.2
start: {pose: [0, 0, 0]}
goal: {pose: [2.2, 0.6, 1.57], tolerance: 0.1, heading_tolerance: 0.2}
risk: {state: 0.01, input: 0.01, allocation: optimal}
bounds: [[-0.6, -1], [3, 1.5]]
obstacles:
- {polygon: [[0.8, -0.1], [1.4, -0.1], [1.4, 0.7], [0.8, 0.7]]}
