# A small room, so that a mission is a few dozen steps.
version: 1
model:
  dt: 0.1
  G: [0.002, 0.002, 0.02, 0.02]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D: 0.03
start:
  mean: [1, 2, 0, 0]
  estimate_covariance: 0
  error_covariance: [0.0025, 0.0025, 0.0004, 0.0004]
goal:
  mean: [7, 2, 0, 0]
  covariance: [0.005, 0.005, 0.03, 0.03]
# Tests share one plant, so the noise that each one meets varies. None may collide by bad luck.
risk: {state: 1.0e-5, input: 0.01}
robot: {radius: 0.2, max_speed: 1.5, max_acceleration: 2}
bounds: [[0, 0], [8, 5]]
obstacles:
- {center: [2.5, 4.2], radius: 0.4}
