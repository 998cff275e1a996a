# A Clearpath Jackal, with the rectangle and the limits of the BARN challenge, among pillars.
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
start: {pose: [0, 0, 1.57]}
goal: {pose: [9, 3, 0], tolerance: 0.1, heading_tolerance: 0.2}
risk: {state: 0.01, input: 0.01, allocation: optimal}
bounds: [[-1.5, -2], [10.5, 5]]
obstacles:
- {polygon: [[2.5, -2], [2.8, -2], [2.8, 1], [2.5, 1]]}
- {polygon: [[2.5, 1.9], [2.8, 1.9], [2.8, 5], [2.5, 5]]}
- {center: [4.8, 2], radius: 0.4}
- {center: [5.6, 0.4], radius: 0.4}
- {center: [6.8, 2.8], radius: 0.4}
