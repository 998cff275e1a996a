# The whole current set of obstacles: it replaces the set before, and an empty one clears it.

# The obstacles are where they are given at the stamp. A zero stamp means "now", and an empty
# frame_id means the planner's frame.
std_msgs/Header header

Obstacle[] obstacles

# Publishers that know of different obstacles each name themselves here. A message replaces only
# the set from its own source, and the planner avoids all sets. With one publisher, leave it empty.
string source
