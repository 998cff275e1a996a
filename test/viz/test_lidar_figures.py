"""The figures of a run with a lidar show what it had seen by then, and no more."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from PIL import Image

from ofcs_ros.cli.simulate import as_seen
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.monte_carlo import Experiment, Runner
from ofcs_ros.viz import framing, scene, seen
from ofcs_ros.viz.canvas import PURPLE
from ofcs_ros.viz.records import SamplesRecord
from ofcs_ros.viz.run import run_figure, save_run
from ofcs_ros.viz.samples import samples_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def run():
    scenario = load_scenario("blind_corner")
    flown = Runner(Experiment(scenario, keep_states=True)).fly(0)
    assert flown.arrived and flown.verdict.clearance > 0
    return as_seen(scenario, flown)


def occupancy(grid, place):
    column, row = ((np.array(place) - grid.origin[:2]) / grid.resolution).astype(int)
    return grid.cells[row, column]


def test_the_goal_and_a_post_are_seen_only_from_beyond_the_corner(run):
    replay, (_, axes, _) = seen.Replay(run), scene.scene_figure(framing.view_of(run.scenario))
    for step, behind_corner, outlined in ((len(run.states) - 1, 0, 0), (1, -1, 1)):
        picture = replay.seen_at(step)
        assert occupancy(picture, (1.1, 1.8)) == behind_corner
        assert occupancy(picture, (0.0, 1.5)) == -1
        artists = seen.draw_seen(axes, run.scenario, picture, 0.0)
        counts = [len(each.get_paths()) for each in artists if isinstance(each, PolyCollection)]
        assert counts == [outlined, 3 - outlined]


def test_a_scan_is_drawn_on_the_obstacles_however_the_lidar_is_mounted(run):
    lidar = replace(run.scenario.lidar, pose=(0.1, 0.05, 1.0), upside_down=True, noise=0.0)
    scenario = replace(run.scenario, lidar=lidar, hidden=run.scenario.hidden[2:])
    plant = Loop(scenario, MissionSettings(), 0).plant
    readings = ((plant.measurement(1.0), plant.scan(1.0)),)
    record = replace(run, scenario=scenario, states=plant.state[None], readings=readings)
    returns = seen.draw_scan(scene.scene_figure(framing.view_of(scenario))[1], record, 0)[1]
    (post,) = scenario.hidden
    assert len(returns.get_xydata()) > 5
    assert np.linalg.norm(returns.get_xydata() - post.center, axis=1) == pytest.approx(post.radius)


def test_both_figures_show_a_moment_with_its_scan_plan_and_route(run):
    samples = SamplesRecord(run.scenario, run.states[None], first_run=run)
    for figure in (run_figure(run), samples_figure(samples)):
        figure.canvas.draw()
        labels = {text.get_text() for text in figure.legends[0].get_texts()}
        assert {"not seen", "scan", "hoped-for route", "certified plan, 3-sigma"} <= labels
        drawn = [line for line in figure.axes[0].lines if len(line.get_xydata())]
        (route,) = (line for line in drawn if line.get_color() == PURPLE)
        assert route.get_xydata()[0] == pytest.approx(run.scenario.goal.mean[:2], abs=0.2)


def test_the_shade_gives_way_in_an_animation(run, tmp_path):
    save_run(replace(run, states=run.states[:20]), tmp_path / "run.gif")
    shaded = []
    with Image.open(tmp_path / "run.gif") as gif:
        for frame in (0, gif.n_frames - 1):
            gif.seek(frame)
            away = np.asarray(gif.convert("RGB")) - 255 * np.array(to_rgb(scene.UNKNOWN))
            shaded.append((np.abs(away).max(axis=2) < 8).sum())
    assert 0 < shaded[1] < 0.6 * shaded[0]
