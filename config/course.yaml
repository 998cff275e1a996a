# A short slalom with much noise, on which `ofcs calibrate` measures the risk. The way bends
# around each obstacle and the horizon is fixed, so that a larger budget buys a tighter line.
version: 1
horizon: 32
model:
  dt: 0.2
  G: [0.003, 0.003, 0.04, 0.04]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D: 0.05
start:
  mean: [0.8, 1.2, 0, 0]
  estimate_covariance: [0.005, 0.005, 0, 0]
  error_covariance: [0.005, 0.005, 0.001, 0.001]
goal:
  mean: [7.2, 2.8, 0, 0]
  covariance: [0.01, 0.01, 0.02, 0.02]
risk: {state: 0.05, input: 0.01}
robot: {radius: 0.2, max_speed: 2.5, max_acceleration: 3}
bounds: [[0, 0], [8, 4]]
obstacles:
- polygon: [[2.2, 0], [3.0, 0], [2.6, 1.9]]
- {center: [5.3, 3.0], radius: 0.8}
- {center: [5.2, 1.0], radius: 0.3, covariance: 0.005}  # its place is known to 7 cm
