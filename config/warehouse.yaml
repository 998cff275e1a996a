# A mission on an occupancy map: out of the receiving room and through the racks to the far corner.
version: 1
model:
  dt: 0.1
  G: [0.002, 0.002, 0.03, 0.03]
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]
  D: 0.05
start:
  mean: [1.2, 1.2, 0, 0]
  error_covariance: [0.01, 0.01, 0.0004, 0.0004]
goal:
  mean: [18.5, 10.5, 0, 0]
  covariance: [0.005, 0.005, 0.03, 0.03]
risk: {state: 0.01, input: 0.01}
robot: {radius: 0.25, max_speed: 2, max_acceleration: 2}
map: maps/warehouse.yaml  # relative to this file
obstacles:
# Someone leaves a pallet in the aisle that the first plan takes.
- {polygon: [[14, 5.4], [15.2, 5.4], [15.2, 6.5], [14, 6.5]], appears_at: 5}
