# The Kalman filter's belief at one control step.

# The stamp is the time of the step: that of its measurement, if it had one.
std_msgs/Header header

uint64 step

# n entries. For a planar robot: x, y, vx, vy.
float64[] state

# The covariance of (true state - estimate): n x n, row-major.
float64[] error_covariance

# True if no measurement was used at this step, so that the state is the model's prediction.
bool predicted

# The id of the Policy that is in force at this step. Topics do not keep their order among each
# other, so this is what pairs an estimate with its policy.
uint64 policy_id

# The input that this policy gives for this estimate; may be empty. A policy is large and a poor
# link loses it first, so a robot that lacks the one named here applies this, not an older one.
float64[] control
