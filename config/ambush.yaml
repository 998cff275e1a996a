# Obstacles that turn up ahead of a fast robot, some with little room to brake. `ofcs calibrate`
# measures on it whether the bound holds in a changing world, when solves take time.
version: 1
model:
  dt: 0.1
  G: [0.002, 0.002, 0.02, 0.02]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D: 0.03
start:
  mean: [0, 0, 1.5, 0]
  error_covariance: [0.001, 0.001, 0.0004, 0.0004]
goal:
  mean: [6, 0, 0, 0]
  covariance: [0.005, 0.005, 0.02, 0.02]
risk: {state: 0.01, input: 0.01}
robot: {radius: 0.2, max_speed: 2.5, max_acceleration: 3}
bounds: [[-1, -1.6], [7, 1.6]]
obstacles:
- {polygon: [[2.25, -0.5], [2.45, -0.5], [2.45, 0.4], [2.25, 0.4]], appears_at: 0.5}
- {center: [4.6, -1.5], radius: 0.25, velocity: [0, 0.6], covariance: 0.002, appears_at: 1.5}
