# A circle (center and radius) or a polygon (vertices). All z coordinates are ignored.
# A malformed one is reported, and the planner keeps clear of a stand-in, such as its hull. The
# other obstacles of its array always count.

geometry_msgs/Point center

# Of a circle. Leave it 0 for a polygon.
float64 radius

# The corners of a simple polygon, concave or not, in either winding. One corner is a point, and
# two, or more on one line, are a segment.
# Leave it empty for a circle.
geometry_msgs/Point[] vertices

# Constant, in metres a second.
geometry_msgs/Vector3 velocity

# Of the obstacle's position: xx, xy, yx, yy. Zero if the position is known.
float64[4] covariance
