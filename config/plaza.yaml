# A holonomic base crosses a square among 14 generated people, who ignore it. It knows of them only
# what a noisy tracker reports. Each run meets the crowd at another time.
version: 1
base: {drive: holonomic, dt: 0.1, delay: 0.05, lag: 0.1}
robot:
  footprint: [[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]
  max_speed: 1.5
  max_acceleration: 2
  max_turn_rate: 1.5
  max_turn_acceleration: 3
start: {pose: [0, 0, 0]}
goal: {pose: [10, 0, 0], tolerance: 0.2, heading_tolerance: 0.4}
risk: {state: 0.01, input: 0.01}
bounds: [[-2, -7], [12, 7]]
obstacles:
- {center: [3.5, 1.6], radius: 0.4}
- {center: [6.5, -1.6], radius: 0.4}
tracker: {}  # the figures for people
crowd: {walkers: 14, area: [[1, -7], [9, 7]], seed: 1}
