"""A simulated base, integrated in steps of a millisecond, and bags of its runs."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.signal import lfilter

TICK = 0.001
EPOCH = 1_700_000_000.0


@dataclass
class Run:
    times: np.ndarray
    commands: np.ndarray
    stamps: np.ndarray
    twist: np.ndarray
    pose: np.ndarray

    def arrays(self):
        return self.times, self.commands, self.stamps, self.twist, self.pose


def ramps(seed=0, seconds=20, sideways=False, speed=1.5, acceleration=2.0):
    """Commands at 50 Hz that ramp to a new twist every two seconds, from rest to rest."""
    rng = np.random.default_rng(seed)
    times = np.arange(0, seconds, 0.02)
    targets = rng.uniform([0, -0.5, -1], [1, 0.5, 1], (seconds, 3)) * [speed, sideways, 1]
    most = 0.02 * acceleration * np.array([1, 1, 2])
    commands = np.zeros((len(times), 3))
    for k, time in enumerate(times):
        target = targets[int(time // 2)] * (1 < time < seconds - 3)
        commands[k] = commands[k - 1] + np.clip(target - commands[k - 1], -most, most)
    return times + rng.uniform(0, 0.002, len(times)), commands


def drive(
    times,
    commands,
    delay=0.1,
    lag=0.15,
    rate=50,
    scale=1.03,
    slip=0.0,
    noise=0.01,
    holonomic=False,
    max_speed=math.inf,
    max_acceleration=math.inf,
    timeout=math.inf,
    taken_over=None,
    seed=0,
):
    """Return the run. `taken_over` is (from, until, twist) of a command that overrides."""
    rng = np.random.default_rng(seed)
    clock = np.arange(0, times[-1] + 1, TICK)
    last = np.searchsorted(times, clock - delay, side="right") - 1
    wanted = commands[last] * ((last >= 0) & (clock - delay - times[last] < timeout))[:, None]
    if taken_over:
        wanted[(clock > taken_over[0]) & (clock < taken_over[1])] = taken_over[2]
    wanted[:, 0] = wanted[:, 0].clip(-max_speed, max_speed)
    wanted[:, 1] *= holonomic
    share = 1 - math.exp(-TICK / lag) if lag else 1
    if max_acceleration < math.inf:
        speed, most = 0.0, max_acceleration * TICK
        for k, value in enumerate(wanted[:, 0].tolist()):
            speed = wanted[k, 0] = min(max(value, speed - most), speed + most)
    true = lfilter([share], [1, share - 1], wanted, axis=0)
    wobble = rng.normal(size=(len(clock) // 100 + 1, 3)).repeat(100, axis=0)[: len(clock)]
    true *= scale + slip * wobble
    yaw = np.cumsum(true[:, 2]) * TICK
    place = np.cumsum((true[:, 0] + 1j * true[:, 1]) * np.exp(1j * yaw)) * TICK
    read = slice(3, None, round(1 / rate / TICK))
    twist = true[read] + noise * rng.normal(size=true[read].shape)
    pose = np.column_stack([place.real, place.imag, np.angle(np.exp(1j * yaw))])[read]
    pose = pose + noise / 5 * rng.normal(size=pose.shape)
    return Run(times, commands, clock[read], twist, pose)


@cache
def _store(ros1):
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


def wall(time):
    return EPOCH + time


def write_bag(
    folder,
    run,
    kind="mcap",
    stamped=False,
    command_topics=("/cmd_vel",),
    odometry_topics=("/odom",),
    recorder=wall,
    command_clock=wall,
    odometry_clock=wall,
    latency=0.004,
    clock_topic=False,
):
    """Write `run` as mcap, sqlite or ros1. Each clock maps true time to what it reads."""
    ros1 = kind == "ros1"
    store = _store(ros1)

    def new(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def time(seconds):
        return new("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9))

    def header(seconds):
        return new("std_msgs/Header", *([0] if ros1 else []), time(seconds), "odom")

    def twist(vx, vy, wz):
        parts = new("geometry_msgs/Vector3", vx, vy, 0), new("geometry_msgs/Vector3", 0, 0, wz)
        return new("geometry_msgs/Twist", *parts)

    rows = []
    for at, command in zip(run.times, run.commands, strict=True):
        message = twist(*command)
        if stamped:
            message = new("geometry_msgs/TwistStamped", header(command_clock(at)), message)
        rows += [(at + 0.001, topic, message) for topic in command_topics]
    covariance = np.diag(np.arange(1.0, 7)).ravel()
    for at, measured, (x, y, yaw) in zip(run.stamps, run.twist, run.pose, strict=True):
        turn = new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = new("geometry_msgs/Pose", new("geometry_msgs/Point", x, y, 0), turn)
        message = new(
            "nav_msgs/Odometry",
            header(odometry_clock(at)),
            "base_link",
            new("geometry_msgs/PoseWithCovariance", pose, covariance),
            new("geometry_msgs/TwistWithCovariance", twist(*measured), 10 * covariance),
        )
        rows += [(at + latency, topic, message) for topic in odometry_topics]
    for at in np.arange(0, run.stamps[-1], 0.02) if clock_topic else ():
        rows.append((at, "/clock", new("rosgraph_msgs/Clock", time(odometry_clock(at)))))

    path = folder / ("run.bag" if ros1 else "run")
    if ros1:
        writer, encode = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, encode = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
    links = {}
    with writer:
        for at, topic, message in sorted(rows, key=lambda row: row[0]):
            name = message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(links[topic], round(recorder(at) * 1e9), encode(message, name))
    return path
