# Never edit the files in this folder. They stand for the files that users of version 1 have kept,
# and each later release must read them as test_stored_files.py says.
version: 1
horizon: 3
model:
  dt: 0.5
  A: [[1, 0, 0.5, 0], [0, 1, 0, 0.5], [0, 0, 0.9, 0], [0, 0, 0, 0.9]]
  B: [[0.125, 0], [0, 0.125], [0.5, 0], [0, 0.5]]
  G: 0.01
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D:
  - &good [[0.02, 0], [0, 0.02]]
  - [0.1, 0.2]
  - 0.3
  - *good
start:
  mean: [1, 2, 0, 0]
  estimate_covariance: [1e-4, 2e-4, 0, 0]
  error_covariance: 0.001
goal:
  mean: [1.5, 2.5, 0, 0]
  covariance: [[0.2, 0.05, 0, 0], [0.05, 0.2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  covariance_mode: at_most
cost:
  Q: [1, 2, 0, 0]
  R: [1, 2, 3]
  reference: [[1, 2, 0, 0], [1.2, 2.2, 0, 0], [1.4, 2.4, 0, 0]]
risk: {state: 0.05, input: 0.02, allocation: uniform}
state_constraints:
- {normal: [0, 1, 0, 0], offset: 4, steps: [1, 2]}
input_constraints:
- {normal: [1, 1], offset: 9}
robot: {radius: 0.1, max_speed: 3, max_acceleration: 5}
bounds: [[-1, 0], [4, 5]]
obstacles:
- {center: [3, 1], radius: 0.25}
- {polygon: [[3, 3], [3.5, 3], [3.5, 3.5]]}
- {center: [0, 4], radius: 0.1, velocity: [0.1, 0], covariance: 0.001}
- {center: [2, 1], radius: 0.2, appears_at: 1.5}
map: room.yaml
unknown_is_free: true
