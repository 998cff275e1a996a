# A Jackal with an off-centre lidar, and a crate and a bin that the planner is not told of.
version: 1
base: {drive: differential, dt: 0.1, delay: 0.1, lag: 0.15, slip: 0.05, localisation: [0.03, 0.02]}
robot:
  footprint: [[0.254, 0.216], [-0.254, 0.216], [-0.254, -0.216], [0.254, -0.216]]
  max_speed: 2
  max_reverse_speed: 0.5
  max_acceleration: 2
  max_turn_rate: 1.9
  max_turn_acceleration: 4
start: {pose: [0, 0, 0]}
goal: {pose: [4.5, 0, 0], tolerance: 0.15, heading_tolerance: 0.5}
risk: {state: 0.01, input: 0.01, allocation: optimal}
lidar: {range: 10, field_of_view: 4.71, beams: 720, noise: 0.01, pose: [0.1, 0, 0]}
obstacles:
- {polygon: [[2, -1], [2.5, -1], [2.5, 0.1], [2, 0.1]], hidden: true}
- {center: [2.4, 2], radius: 0.3, hidden: true}
