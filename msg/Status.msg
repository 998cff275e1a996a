# What the planner is doing, and why.

uint8 INACTIVE=0  # the lifecycle node is not active; nothing is commanded
uint8 IDLE=1      # no goal
uint8 PLANNING=2  # has a goal, and no plan for it yet
uint8 MOVING=3    # follows a certified plan
uint8 ARRIVED=4   # holds position at the goal
uint8 BLOCKED=5   # stops, keeps the goal, and goes on when there is a way again
uint8 NO_DATA=6   # stops, keeps the goal, and goes on when measurements return
uint8 FAILED=7    # stops, and has given up the goal

std_msgs/Header header

uint8 state
string state_name  # the constant's name, in lower case

# Why the robot is not on its way: a result code of the SteerToPose action, or 0.
uint16 error_code
# The same in words. It may also remark on a plan that is running.
string cause

# The latest control step.
uint64 step
# The step at which this state began, for a listener that missed the change.
uint64 state_step

# The goal that this status speaks of. goal_count is 0 before the first, and rises with each.
uint64 goal_count
geometry_msgs/Point goal
# Metres along the plan; in a straight line while there is none.
float64 distance_remaining

# Bounds on the chance of any collision or other violation of a state constraint: over the whole
# mission, and over the motion that is committed, given the present estimate.
float64 risk_bound
float64 remaining_risk

# The latest solve, and counts since the planner was activated.
string solver
float64 solve_seconds
uint64 solves
uint64 fallbacks  # solves in which `auto` had to turn to Clarabel
