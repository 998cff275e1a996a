# The example of Pilipovsky and Tsiotras (2023) with its walls as printed. It has no plan: the goal
# lies closer to the upper wall than the goal's own covariance allows.
version: 1
horizon: 20
model:
  dt: 0.2
  G: 0.01
  C: [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]  # y, vx and vy
  D: [0.1, 0.003, 0.003]
start:
  mean: [1.5, 3.5, 1.5, 8.5]
  estimate_covariance: [0.08, 0.09, 0.006, 0.006]
  error_covariance: [0.02, 0.01, 0.014, 0.014]
goal:
  mean: [10.5, 8.5, 0, 0]
  covariance: [0.03, 0.03, 0.003, 0.003]
  covariance_mode: equal
cost: {Q: 0, R: 1}
risk: {state: 0.02, allocation: uniform}
state_constraints:
- {normal: [-0.25, 1, 0, 0], offset: 6}     # the upper wall
- {normal: [0.5, -1, 0, 0], offset: -2.1}   # the lower wall
