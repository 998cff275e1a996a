"""What the figures show, checked on their geometry and their pixels."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.viz import framing, scene
from ofcs_ros.viz.canvas import ORANGE
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.plan import plan_figure, save_plan
from ofcs_ros.viz.records import PlanRecord, RunRecord, SamplesRecord
from ofcs_ros.viz.run import legs, run_figure, save_run
from ofcs_ros.viz.samples import samples_figure
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ONE_STATE = """
horizon: 10
model: {A: 1.05, B: 1, G: 0.05, C: 1, D: 0.1}
start: {mean: 0, error_covariance: 0.01}
goal: {mean: 2, covariance: 0.05}
state_constraints: [{normal: [1], offset: 3}]
"""


@pytest.fixture
def one_state(tmp_path):
    (tmp_path / "one.yaml").write_text(ONE_STATE)
    return load_scenario(tmp_path / "one.yaml")


def legend(figure):
    figure.canvas.draw()
    return {text.get_text() for text in figure.legends[0].get_texts()}


def brightness(figure, axes, point):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    x, y = axes.transData.transform(point)
    return pixels[len(pixels) - 1 - int(y), int(x), :3].mean()


def frame_count(path):
    with Image.open(path) as animation:
        return animation.n_frames


def straight(step, start, end, count):
    mean = np.linspace([*start, 0, 0], [*end, 0, 0], count)
    return PlanRecord(step, mean, np.tile(0.004 * np.eye(4), (count, 1, 1)))


def detour():
    """A run of 40 steps whose plan is refined at step 5 and given up at step 20."""
    first = straight(0, (1, 1), (11, 1), 41)
    refined = PlanRecord(5, first.mean[5:] + 0.02, first.covariance[5:])
    second = straight(20, (6, 1), (11, 5.5), 21)
    states = np.vstack((first.mean[:20], second.mean))
    plans = (first, refined, second)
    return RunRecord(load_scenario("default"), states, states + 0.01, first.covariance, plans)


def test_ellipses_lie_at_three_sigma_even_when_singular():
    covariances = np.array([[[4, 1], [1, 0.5]], [[1, 1], [1, 1]], [[np.nan] * 2] * 2])
    tilted, flat = ellipse_outlines(np.ones((3, 2)), covariances) - 1
    squared = np.einsum("ki,ij,kj->k", tilted, np.linalg.inv(covariances[0]), tilted)
    np.testing.assert_allclose(squared, 9)
    np.testing.assert_allclose(flat[:, 0], flat[:, 1], atol=1e-6)
    assert flat.max() == pytest.approx(3)


def test_a_rotated_map_is_drawn_where_it_lies():
    cells = np.zeros((4, 8), np.int8)
    cells[0, 6] = 100
    world = World(map=OccupancyMap(cells, 1.0, (8, 0, np.pi / 2)))
    scenario = replace(load_scenario("default"), world=world, appearing=())
    figure, axes, _ = scene.scene_figure(framing.view_of(scenario))
    scene.draw_surroundings(axes, scenario)
    assert brightness(figure, axes, (7.5, 6.5)) < 120  # the occupied cell
    assert brightness(figure, axes, (4.5, 6.5)) == 255
    assert 120 < brightness(figure, axes, (2, 3)) < 255  # off the map


def test_points_and_segments_can_be_seen():
    uncertain = Polygon([[9, 3]], covariance=0.04 * np.eye(2))
    shapes = (Polygon([[3, 3]]), Circle([5, 3], 0), Polygon([[7, 2], [7, 4]]), uncertain)
    scenario = replace(load_scenario("default"), world=World(shapes), appearing=())
    figure, axes, _ = scene.scene_figure(framing.view_of(scenario))
    scene.draw_obstacles(axes, framing.timed_obstacles(scenario))
    for x in (3, 5, 7, 9):
        assert min(brightness(figure, axes, (x + dx, 3)) for dx in (-0.01, 0, 0.01)) < 160
    assert brightness(figure, axes, (9.3, 3)) < brightness(figure, axes, (4, 3)) == 255


def test_plan_from_above():
    scenario = load_scenario("crossing")
    figure = plan_figure(scenario, plan_scenario(scenario))
    shown = {"plan, 3-sigma", "corridor of the centre", "moving or uncertain", "limit"}
    assert shown <= legend(figure)


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_plan_of_a_system_that_is_no_robot(tmp_path, one_state, suffix, magic):
    planned = plan_scenario(one_state)
    titles = [axes.get_title("left") for axes in plan_figure(one_state, planned).axes]
    assert titles == ["state 0", "input 0", "risk spent (% of budget)"]
    save_plan(one_state, planned, tmp_path / f"plan.{suffix}")
    assert (tmp_path / f"plan.{suffix}").read_bytes().startswith(magic)


def test_only_a_change_of_course_starts_a_new_tube():
    record = detour()
    assert [(plan.step, steps) for plan, steps in legs(record)] == [(0, 20), (20, 20)]
    assert {"plan given up", "true path", "appears on the way"} <= legend(run_figure(record))


class Backwards(DoubleIntegrator):
    """The same robot with the state (vy, vx, y, x)."""

    def position(self, states):
        return states[..., :1:-1]

    def velocity(self, states):
        return states[..., 1::-1]

    def position_covariance(self, covariances):
        return covariances[..., :1:-1, :1:-1]


def test_a_run_is_drawn_alike_whatever_the_order_of_its_state():
    def backwards(data, *names):
        def flipped(name):
            return np.flip(getattr(data, name), (-2, -1) if "covariance" in name else -1)

        return unchecked(data, **{name: flipped(name) for name in names})

    record = detour()
    scenario = record.scenario
    other = replace(
        backwards(record, "states", "estimates", "error_covariances"),
        plans=tuple(backwards(plan, "mean", "covariance") for plan in record.plans),
        scenario=unchecked(
            scenario,
            start=backwards(scenario.start, "mean", "estimate_covariance", "error_covariance"),
            goal=backwards(scenario.goal, "mean", "covariance"),
            robot_model=Backwards(scenario.robot, scenario.dt, scenario.system),
        ),
    )
    pixels = []
    for figure in (run_figure(record), run_figure(other)):
        figure.canvas.draw()
        pixels.append(np.array(figure.canvas.buffer_rgba()))
    np.testing.assert_array_equal(*pixels)


def test_a_run_with_gaps_no_plan_or_no_rows_is_still_drawn(tmp_path):
    record = detour()
    gaps = record.states.copy()
    gaps[::3], gaps[:, 2:] = np.nan, np.nan
    seen = ((0, ()), (7, (Circle([3, 3], 0.5), Circle([5, 5], 0.3, velocity=[1, 0]))))
    for states in (gaps, record.states[:1], record.states[:0]):
        broken = RunRecord(record.scenario, states, obstacles=seen, title="cost in $ and $")
        assert "true path" in legend(run_figure(broken))
    save_run(RunRecord(record.scenario, gaps[:1]), tmp_path / "still.gif")
    assert frame_count(tmp_path / "still.gif") == 1


def test_the_animation_moves_the_robot_and_stays_small(tmp_path):
    save_run(detour(), tmp_path / "run.gif")
    assert (tmp_path / "run.gif").stat().st_size < 300_000
    reach = []
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames == 41
        for frame in (5, 20, 40):
            animation.seek(frame)
            pixels = np.asarray(animation.convert("RGB"))[: -animation.height // 8] / 255
            reach.append(np.nonzero(np.abs(pixels - to_rgb(ORANGE)).max(axis=-1) < 0.15)[1].max())
    assert reach[0] < reach[1] < reach[2]


def test_run_and_samples_of_a_system_that_is_no_robot(tmp_path, one_state):
    plan = plan_scenario(one_state).result.plan
    first = PlanRecord(0, plan.mean, plan.state_covariance)
    record = RunRecord(one_state, plan.mean + 0.1, plans=(first,))
    assert {"true state", "plan, 3-sigma", "limit"} <= legend(run_figure(record))
    assert "clean runs: 1" in legend(samples_figure(SamplesRecord(one_state, plan.mean[None])))
    save_run(record, tmp_path / "run.gif")
    assert frame_count(tmp_path / "run.gif") == 11


def test_no_violating_run_is_left_out_among_many():
    record = detour()
    states = record.states + np.random.default_rng(0).normal(0, 0.05, (500, 1, 4))
    states[::2, 30:] = np.nan
    samples = SamplesRecord(record.scenario, states, np.arange(500) >= 497, record.plans[0])
    assert {"clean runs: 200 of 497", "violating runs: 3"} <= legend(samples_figure(samples))
