"""The IR-SIM robot with the transforms of a real one, for the launch tests."""

from geometry_msgs.msg import TransformStamped
from irsim_base import IrsimBase
from ros_client import ONE_LATCHED, VOLATILE, pose
from tf2_msgs.msg import TFMessage


def link(parent, child, x, y, yaw, stamp=None):
    message, place = TransformStamped(child_frame_id=child), pose(x, y, yaw=yaw).pose
    message.header.frame_id, message.header.stamp = parent, stamp or message.header.stamp
    message.transform.translation.x, message.transform.translation.y = float(x), float(y)
    message.transform.rotation = place.orientation
    return TFMessage(transforms=[message])


class FramedBase(IrsimBase):
    """It publishes on the `tf` of its own namespace, as a robot set up for Nav2 does."""

    def __init__(self, client, scenario, **options):
        super().__init__(client, scenario, **options)
        self._moving = client.node.create_publisher(TFMessage, "tf", VOLATILE)
        self._fixed = client.node.create_publisher(TFMessage, "tf_static", ONE_LATCHED)
        self._fixed.publish(link("base_link", "laser", *scenario.lidar.pose))

    def _sense(self, stamp):
        self._moving.publish(link("odom", "base_link", *self._odom, stamp))
        super()._sense(stamp)
