# A circle (center and radius) or a polygon (vertices). All z coordinates are ignored.

geometry_msgs/Point center

# Of a circle. Leave it 0 for a polygon.
float64 radius

# Three or more corners of a simple polygon, concave or not, in either winding.
# Leave it empty for a circle.
geometry_msgs/Point[] vertices

# Constant, in metres a second.
geometry_msgs/Vector3 velocity

# Of the obstacle's position: xx, xy, yx, yy. Zero if the position is known.
float64[4] covariance
