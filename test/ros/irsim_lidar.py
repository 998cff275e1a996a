"""IR-SIM's lidar as a driver would publish it, and fast enough for hundreds of cylinders."""

import math
from types import SimpleNamespace

import numpy as np
import shapely
from irsim.lib.algorithm import ray_casting_2d
from irsim.world.sensors.lidar2d import Lidar2D
from sensor_msgs.msg import LaserScan

# Blocks of edges that fit the processor's cache give the same ranges sooner.
ray_casting_2d.SEGMENT_CHUNK_SIZE = 20


def irsim_options(lidar):
    """Return a scenario's `lidar` in IR-SIM's words."""
    return {
        "range_max": lidar.range,
        "angle_range": lidar.field_of_view,
        "number": lidar.beams,
        "noise": lidar.noise > 0,
        "std": lidar.noise,
        "offset": list(lidar.pose),
    }


class IrsimLidar(Lidar2D):
    """IR-SIM tries every beam on every edge. It is spared the edges that no beam can end on."""

    def __init__(self, world, lidar):
        super().__init__(world.robot.state[:3], world.robot.id, **irsim_options(lidar))
        self._robot = world.robot
        shapes = [obstacle.geometry for obstacle in world.obstacle_list]
        self._edges = np.stack(ray_casting_2d.boundary_segments(shapes), axis=1)

    def message(self, stamp):
        """Scan from where the robot is. No return is `range_max` in IR-SIM, and here infinity."""
        self.step(self._robot.state[:3])
        scan = self.get_scan()
        fields = ("angle_min", "angle_max", "angle_increment", "range_min", "range_max")
        message = LaserScan(**{name: float(scan[name]) for name in fields})
        message.header.frame_id, message.header.stamp = "laser", stamp
        message.ranges = np.where(scan["valid"], scan["ranges"], math.inf).tolist()
        return message

    def _get_detected_objects(self, lidar_geometry):
        x, y, yaw = self.lidar_origin[:3, 0]
        ends = (self._edges[..., 0] - x) + 1j * (self._edges[..., 1] - y)
        turn = np.angle(ends[:, 1] * ends[:, 0].conj())
        low = np.angle(ends[:, 0]) + np.minimum(turn, 0) - yaw - self.angle_min
        low, edge, beam = low % math.tau, [], []
        for start in (low, low - math.tau):
            first = np.ceil(start / self.angle_inc).clip(0).astype(int)
            last = np.floor((start + np.abs(turn)) / self.angle_inc).clip(-1, self.number - 1)
            count = (last.astype(int) + 1 - first).clip(0)
            edge.append(np.repeat(np.arange(len(ends)), count))
            beam.append(np.arange(count.sum()) + np.repeat(first + count - count.cumsum(), count))
        edge, beam = np.concatenate(edge), np.concatenate(beam)
        # A beam ends no further than the far end of any edge that it crosses.
        far, depth = np.abs(ends[edge]).max(axis=1), np.full(self.number, math.inf)
        np.minimum.at(depth, beam, far)
        near = far - np.abs(ends[edge, 1] - ends[edge, 0])
        kept = self._edges[np.unique(edge[near <= depth[beam]])]
        lines = shapely.multilinestrings(shapely.linestrings(kept)) if len(kept) else None
        return [SimpleNamespace(shape="linestring", _geometry=lines)] if lines else []
