# A Jackal turns a blind corner, into a gap between two posts that leaves it 14 cm a side. It is told
# of neither. The mission is short, so that many runs can measure the risk with a lidar.
version: 1
base: {drive: differential, dt: 0.1, delay: 0.1, lag: 0.15, slip: 0.05, localisation: [0.03, 0.02]}
robot:
  footprint: [[0.254, 0.216], [-0.254, 0.216], [-0.254, -0.216], [0.254, -0.216]]
  max_speed: 2
  max_reverse_speed: 0.5
  max_acceleration: 2
  max_turn_rate: 1.9
  max_turn_acceleration: 4
lidar: {range: 3, field_of_view: 4.71, beams: 360, noise: 0.01}
start: {pose: [0.45, 0.05, 0.3]}
goal: {pose: [1.3, 1.6, 1.57], tolerance: 0.2, heading_tolerance: 3.2}
risk: {state: 0.01, input: 0.01, allocation: optimal}
bounds: [[-0.6, -0.7], [2, 2.7]]
obstacles:
- {polygon: [[-0.6, 0.55], [0.7, 0.55], [0.7, 2.7], [-0.6, 2.7]], hidden: true}
- {center: [0.8, 1.1], radius: 0.14, hidden: true}
- {center: [1.8, 1.1], radius: 0.14, hidden: true}
