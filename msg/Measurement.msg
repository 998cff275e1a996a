# One noisy reading, y = C x + D v. The scenario's model gives C and D.

# The stamp is the time of the reading. It must be later than that of the reading before.
std_msgs/Header header

# The control step of the reading, counted by the sender. A gap means that readings were lost.
# A count that starts again, under a later stamp, means that the sender was restarted.
uint64 step

# One entry for each row of C.
float64[] y

# The input that really acted between the step before and this one.
# Empty if unknown: the planner then assumes the input that its own policy asked for.
float64[] applied_input

# For a simulator in lockstep; zero otherwise. The stamp of the last ObstacleArray that it sent.
# The planner takes that message before this one, whichever of the two arrives first.
builtin_interfaces/Time obstacles_stamp
