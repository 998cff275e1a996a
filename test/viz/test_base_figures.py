"""The figures of a base: footprints, limits, and the localiser's error in the ellipses."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from PIL import Image

from ofcs_ros import api
from ofcs_ros.viz import body
from ofcs_ros.viz.plan import plan_figure
from ofcs_ros.viz.records import PlanRecord, RunRecord, SamplesRecord
from ofcs_ros.viz.run import run_figure, save_run
from ofcs_ros.viz.samples import samples_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

CORNERS = np.array([(0.4, 0.2), (-0.1, 0.2), (-0.1, -0.2), (0.4, -0.2)])
#: The outline at the goal, where the robot faces along y.
AT_GOAL = (2, 1) + CORNERS[:, ::-1] * (-1, 1)


def cart(drive="differential", goal=(2, 1, np.pi / 2)):
    robot = api.Robot(footprint=CORNERS, max_speed=1, max_reverse_speed=0.3, max_turn_rate=1.5)
    return api.base_scenario(api.Base(drive, delay=0.2), robot, (0, 0, 0), goal)


@pytest.fixture(scope="module")
def run():
    """A run in which the robot keeps exactly to its plan, which is two steps of delay ahead."""
    plan = api.plan_scenario(scenario := cart()).result.plan
    states = np.vstack((plan.mean[[0, 0]], plan.mean))
    estimates = np.vstack((plan.mean, plan.mean[[-1, -1]]))
    plans = (PlanRecord(0, plan.mean, plan.state_covariance),)
    return RunRecord(scenario, states, estimates, np.zeros((len(states), 7, 7)), plans)


def footprints(figure):
    """Return the largest set of rectangles in the view from above."""
    parts = (part for part in figure.axes[0].collections if isinstance(part, PolyCollection))
    sets = ([p.vertices[:4] for p in part.get_paths() if len(p.vertices) == 5] for part in parts)
    return np.array(max(sets, key=len))


def limits(axes):
    return {line.get_ydata()[0] for line in axes.lines if line.get_label() == "command limit"}


@pytest.mark.parametrize(
    ("drive", "speeds"), [("differential", {-0.3, 1}), ("holonomic", {-1, -0.3, 1})]
)
def test_a_plan_shows_footprints_to_the_goal_and_commands_between_their_limits(drive, speeds):
    figure = plan_figure(scenario := cart(drive), api.plan_scenario(scenario))
    assert len(footprints(figure)) >= 3
    np.testing.assert_allclose(footprints(figure)[0], AT_GOAL, atol=0.05)
    assert (limits(figure.axes[1]), limits(figure.axes[2])) == (speeds, {-1.5, 1.5})


def test_with_no_plan_the_goals_footprint_is_drawn():
    scenario = replace(cart(), world=api.World((api.Circle(np.array([2, 1.5]), 0.2),)))
    figure = plan_figure(scenario, api.plan_scenario(scenario))
    drawn = [path.vertices[:4] for part in figure.axes[0].collections for path in part.get_paths()]
    assert any(each.shape == (4, 2) and np.allclose(each, AT_GOAL) for each in drawn)


def test_ellipses_include_the_localisers_error():
    _, spread = body.in_plane(cart().robot_model, np.zeros((1, 7)), 0.01 * np.eye(7)[None])
    np.testing.assert_allclose(spread[0], (0.01 + 0.03**2) * np.eye(2))


def test_a_run_does_not_take_the_delay_for_an_error_of_the_estimate(run):
    figure = run_figure(run)
    np.testing.assert_allclose(footprints(figure)[0], AT_GOAL, atol=0.05)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), run.states[:, 3])
    np.testing.assert_allclose([line.get_ydata() for line in figure.axes[3].lines], 0, atol=1e-9)


def test_runs_are_drawn_over_the_first_plans_footprints(run):
    figure = samples_figure(SamplesRecord(run.scenario, run.states[None], plan=run.plans[0]))
    np.testing.assert_allclose(footprints(figure)[0], AT_GOAL, atol=0.05)


def test_steps_that_were_not_recorded_are_left_out(run, tmp_path):
    states = np.full_like(run.states, np.nan)
    states[[5, 15, 25]] = run.states[[5, 15, 25]]
    assert np.isfinite(footprints(run_figure(replace(run, states=states)))).all()
    save_run(replace(run, states=states), tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames == 3
