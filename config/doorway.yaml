# The Jackal turns through a door that leaves it 14 cm a side. It is short, so that many runs can
# measure the risk on the nonlinear plant.
version: 1
base: {drive: differential, dt: 0.1, delay: 0.1, lag: 0.15, slip: 0.05, localisation: [0.03, 0.02]}
robot:
  footprint: [[0.254, 0.216], [-0.254, 0.216], [-0.254, -0.216], [0.254, -0.216]]
  max_speed: 2
  max_reverse_speed: 0.5
  max_acceleration: 2
  max_turn_rate: 1.9
  max_turn_acceleration: 4
start: {pose: [0, -0.15, 0.3]}
goal: {pose: [1.5, 0, 0]}
risk: {state: 0.01, input: 0.01, allocation: optimal}
obstacles:
- {polygon: [[0.7, 0.356], [0.8, 0.356], [0.8, 3], [0.7, 3]]}
- {polygon: [[0.7, -3], [0.8, -3], [0.8, -0.356], [0.7, -0.356]]}
bounds: [[-1, -3], [2.5, 3]]
