# A feedback law over N steps. At step k = first_step + i, for i in 0..N-1, the input is
#
#   u = gain[i] (estimate_k - mean[i]) + feedforward[i]
#
# Arrays are flattened row-major. A policy with no steps withdraws the one before it: brake.

std_msgs/Header header

# Differs from one policy to the next. See Estimate.policy_id.
uint64 id

uint64 first_step

# The step that a time-varying model counts as its step 0: the start of the mission.
uint64 origin

# Seconds from one step to the next.
float64 dt

uint32 state_size  # n
uint32 input_size  # m

float64[] gain              # N x m x n
float64[] feedforward       # N x m
float64[] mean              # (N + 1) x n
float64[] state_covariance  # (N + 1) x n x n, of the true state; not needed to apply the law

# Certified bounds on the chance that any state constraint (obstacles, bounds and speed among
# them), or any input constraint, is violated from now until the robot is at rest. The steps go on
# a little past that, to hold the robot there, and the bounds leave those out.
float64 state_risk
float64 input_risk
