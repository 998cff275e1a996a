"""Reports on `/diagnostics`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ofcs_ros.estimation.mismatch import Mismatch
from ofcs_ros.estimation.readings import Health
from ofcs_ros.mission.events import Counts, ResultCode, State, Status
from ofcs_ros.mission.sensing import Localisation
from ofcs_ros.mission.sensor_feed import SensorFeed
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.rejections import Rejections

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


@dataclass(frozen=True)
class Report:
    name: str
    level: bytes
    message: str
    values: dict[str, object] = field(default_factory=dict)


def start(node: Node, reports: Callable[[], list[Report]]) -> None:
    """Publish once a second of wall time, so that a stopped `/clock` shows too."""
    # The one absolute name: aggregators listen there, and each entry names its node in full.
    publisher = qos.publisher(node, DiagnosticArray, "/diagnostics", qos.STREAM)
    owner = node.get_fully_qualified_name()

    def publish() -> None:
        message = DiagnosticArray()
        message.header.stamp = node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                name=f"{owner.lstrip('/')}: {report.name}",
                hardware_id=node.get_namespace(),
                level=report.level,
                message=report.message,
                values=[KeyValue(key=key, value=_text(v)) for key, v in report.values.items()],
            )
            for report in reports()
        ]
        publisher.publish(message)

    node.create_timer(1.0, publish, clock=Clock(clock_type=ClockType.STEADY_TIME))


def of_inputs(rejections: Rejections) -> Report:
    values: dict[str, object] = {"rejected": sum(rejections.counts.values())}
    values |= {f"rejected {topic}": count for topic, count in sorted(rejections.counts.items())}
    values["latest"] = rejections.latest
    if rejections.recent:
        return Report("inputs", WARN, f"rejected {rejections.latest}", values)
    return Report("inputs", OK, "no recent rejection", values)


def of_mission(status: Status) -> Report:
    levels = {State.FAILED: ERROR, State.NO_DATA: ERROR, State.BLOCKED: WARN}
    message = ": ".join(filter(None, (status.state.value, status.message)))
    values: dict[str, object] = {
        "distance remaining": status.distance,
        "risk bound": status.risk_bound,
        "remaining risk": status.remaining_risk,
    }
    return Report("mission", levels.get(status.state, OK), message, values)


def of_solver(counts: Counts, before: Counts, status: Status) -> Report:
    """`before` holds the counts at the last report."""
    values: dict[str, object] = {
        "solver": counts.solver,
        "solve time": counts.solve_seconds,
        "solves": counts.solves,
        "accepted re-solves": counts.accepted,
        "fallbacks": counts.fallbacks,
        "failures": counts.failures,
        "late": counts.late,
    }
    if status.cause is ResultCode.SOLVER_FAILED:
        return Report("solver", ERROR, status.message, values)
    if counts.failures > before.failures:
        return Report("solver", WARN, "a solve broke down or ran out of time", values)
    if counts.fallbacks > before.fallbacks:
        return Report("solver", WARN, "fell back to Clarabel", values)
    return Report("solver", OK, "working", values)


def of_filter(health: Health, counts: Counts, timeout: float, topic: str) -> Report:
    values: dict[str, object] = {
        "measurement age": health.measurement_age,
        "innovation ratio": health.innovation_ratio,
        "consistent": health.consistent,
        "lost": counts.lost,
        "restarts": counts.relocks,
    }
    if health.measurement_age > timeout:
        return Report("filter", ERROR, f"no usable message on {topic}", values)
    if not health.consistent:
        message = "the noise is larger than the model says, so the risk bound no longer holds"
        return Report("filter", WARN, message, values)
    return Report("filter", OK, "consistent with the model", values)


def of_base(mismatch: Mismatch | None) -> Report:
    if mismatch is None:
        return Report("base", OK, "no mismatch with the model was seen", {"key": ""})
    return Report("base", WARN, mismatch.message, {"key": f"base.{mismatch.key}"})


def of_localisation(localisation: Localisation | None, feed: SensorFeed) -> Report:
    name = "localisation"
    if localisation is None:
        message = "odometry comes, but no pose has: has the localiser been given an initial pose?"
        return Report(name, WARN, message if feed.awaits_pose else "no pose yet")
    values: dict[str, object] = {
        "position error": localisation.position_error,
        "heading error": localisation.heading_error,
        "stated position error": feed.stated_error,
        "odometry alone": localisation.drifts,
    }
    counted = f"plans count on an error of {localisation.position_error:.2g} m"
    stated = f"the stated error of {feed.stated_error:.2g} m"
    if localisation.lost:
        return Report(name, ERROR, localisation.lost, values)
    if localisation.converging:
        return Report(name, WARN, f"{stated} is ignored as a first guess; {counted}", values)
    if feed.uncorrected:
        message = f"{stated} has never fallen, so the pose is taken for odometry alone; {counted}"
        return Report(name, WARN, message, values)
    return Report(name, OK, localisation.remark or counted, values)


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
