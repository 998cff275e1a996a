# The mission of `ofcs demo`: cross a 12 m x 7 m room, past an obstacle that turns up on the way.
# Copy this file to start your own. docs/reference/scenarios.md describes every key. Units are m and s.
version: 1

# Without A and B the robot is a point mass: state (x, y, vx, vy), input (ax, ay).
# A flat list is a diagonal matrix, and one number is that number times the identity.
model:
  dt: 0.1                           # the control period
  G: [0.002, 0.002, 0.03, 0.03]     # standard deviation of the disturbance in each step
  C: [[1, 0, 0, 0], [0, 1, 0, 0]]   # the sensor sees position only,
  D: 0.05                           # with this standard deviation

start:
  mean: [1, 1, 0, 0]
  estimate_covariance: 0            # the robot knows what it believes,
  error_covariance: [0.01, 0.01, 0.0004, 0.0004]  # and may be 10 cm and 2 cm/s off

goal:
  mean: [11, 5.5, 0, 0]             # at rest
  covariance: [0.005, 0.005, 0.03, 0.03]  # the most spread allowed on arrival

# The chance of any collision or speeding in the whole mission, and of any command past the limit.
risk: {state: 0.01, input: 0.01}

robot: {radius: 0.2, max_speed: 1.5, max_acceleration: 2}  # the limits hold for each axis

bounds: [[0, 0], [12, 7]]           # lower left and upper right corner

obstacles:
- {center: [2.8, 2.5], radius: 0.7}
- {center: [2.4, 5.3], radius: 0.6}
- {center: [9.8, 1.6], radius: 0.8}
- {center: [9.3, 6.1], radius: 0.4}
- polygon: [[4.6, 3.3], [6.6, 3.3], [6.6, 5.9], [4.6, 5.9], [4.6, 5.4], [6.1, 5.4], [6.1, 3.8],
            [4.6, 3.8]]             # a bay that opens toward the start
- polygon: [[5.2, 0], [7.2, 0], [6.2, 1.1]]
# The planner hears of this one only 3 s into the run, and has to plan again.
- {center: [7.9, 3.5], radius: 0.7, appears_at: 3}
