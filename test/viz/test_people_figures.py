"""The figures of a run among people show them where they were, with what was expected of them."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from ofcs_ros.cli.simulate import as_seen
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.sim.monte_carlo import Experiment, Runner
from ofcs_ros.viz import framing, people, scene
from ofcs_ros.viz.records import SamplesRecord
from ofcs_ros.viz.run import run_figure, save_run
from ofcs_ros.viz.samples import samples_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def run():
    scenario = load_scenario("plaza")
    return as_seen(scenario, Runner(Experiment(scenario, keep_states=True, time_limit=1)).fly(0))


def test_each_person_has_a_prediction_that_starts_on_them_and_spreads(run):
    axes = scene.scene_figure(framing.view_of(run.scenario))[1]
    bodies, rings, ways = people.draw_people(axes, run, 5)
    starts = np.array([way[0] for way in ways.get_segments()])
    assert len(bodies.get_paths()) > 5
    for body in bodies.get_paths():
        assert np.linalg.norm(starts - body.vertices.mean(axis=0), axis=1).min() < 0.2
    widths = np.reshape([np.ptp(ring.vertices[:, 0]) for ring in rings.get_paths()], (-1, 3))
    assert len(widths) == len(starts) and (np.diff(widths) > 0.5).all()


def test_every_figure_shows_them(run, tmp_path):
    samples = SamplesRecord(run.scenario, run.states[None], first_run=run)
    for figure in (run_figure(run), samples_figure(samples)):
        labels = {text.get_text() for text in figure.legends[0].get_texts()}
        assert {"people", "predicted to 1.5 s, 3-sigma", "committed motion, 3-sigma"} <= labels
    save_run(replace(run, states=run.states[[0, 0, 0]]), tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as gif:
        first = np.asarray(gif.convert("RGB"))
        gif.seek(2)
        assert (first != np.asarray(gif.convert("RGB"))).any(axis=2).mean() > 0.01
