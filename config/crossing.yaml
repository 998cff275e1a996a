# Moving obstacles: two people and a trolley cross a hall. Their velocities are known, and their
# positions only to within a Gaussian offset, which counts against the same risk budget.
version: 1
model:
  dt: 0.1
  G: [0.002, 0.002, 0.03, 0.03]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D: 0.05
start:
  mean: [1, 3, 0, 0]
  error_covariance: [0.01, 0.01, 0.0004, 0.0004]
goal:
  mean: [11, 3, 0, 0]
  covariance: [0.005, 0.005, 0.03, 0.03]
risk: {state: 0.01, input: 0.01}
robot: {radius: 0.2, max_speed: 1.5, max_acceleration: 2}
bounds: [[0, 0], [12, 6]]
obstacles:
- {center: [4, 5.3], radius: 0.3, velocity: [0, -0.8], covariance: 0.01}
- {center: [9.6, 0.6], radius: 0.3, velocity: [-0.15, 0.35], covariance: 0.01}
- polygon: [[6.1, 0.2], [6.9, 0.2], [6.9, 1.4], [6.1, 1.4]]
  velocity: [0, 0.5]
  covariance: [0.0025, 0.02]  # less sure of how far it has come than of its lane
