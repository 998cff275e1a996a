"""How far recorded people stray from a constant velocity, and the `tracker` figure that covers it.

The model's variance, t seconds after a report, is  p^2 + v^2 t^2 + a^2 t^3 / 3.  With the report's
own noise p and v given, each measured spread is solved for the acceleration noise a.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ofcs_ros.bench.table import Cell, Column, Table
from ofcs_ros.sim.tracker import observe
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world.crowd import Recording
from ofcs_ros.world.tracker import Tracker

AHEAD = (0.2, 0.5, 1.0, 1.5, 2.0, 3.0)
#: The seconds that a committed motion spans, and the tail that a fit must cover up to then.
COMMITTED, TAIL = 1.5, 1e-3
_TAILS = (1e-2, TAIL)
#: Seconds between two reports, and the most reports that are taken of one recording.
_PERIOD, _MOST_REPORTS = 0.1, 300_000
#: The axes along which errors are measured. A plan's faces lie at any angle.
_AXES = np.array([[math.cos(k * math.pi / 4), math.sin(k * math.pi / 4)] for k in range(4)])

#: For each time ahead, the sizes of the errors along an axis.
Errors = dict[float, Array]


def errors_of(recording: Recording, tracker: Tracker, random: np.random.Generator) -> Errors:
    """Predict from the simulated tracker's reports, but not a person's first: it has no speed."""
    counts = ((recording.leaves - recording.enters) / _PERIOD).astype(np.int64)
    ends, total = np.cumsum(counts), int(counts.sum())
    chosen = random.choice(total, min(total, _MOST_REPORTS), replace=False)
    walks = np.searchsorted(ends, chosen, side="right")
    # Reports fall anywhere between the rows, as they do in a run.
    reports = 1 + chosen - (ends - counts)[walks] + random.random(len(counts))[walks]
    times = recording.enters[walks] + _PERIOD * reports
    seen = observe(recording, walks, times, _PERIOD)
    noise = np.reshape([tracker.position_noise, tracker.velocity_noise], (2, 1, 1))
    place, velocity = seen + noise * random.standard_normal(seen.shape)
    errors = {}
    for ahead in AHEAD:
        there = times + ahead <= recording.leaves[walks]
        miss = recording.at(walks, times + ahead) - place - ahead * velocity
        errors[ahead] = np.abs(miss[there] @ _AXES.T).ravel()
    return errors


def beyond(errors: Errors, tracker: Tracker, ahead: float, tail: float) -> float:
    """Return how often the error lies to one side of the model's quantile `tail`."""
    return float(np.mean(errors[ahead] > -ndtri(tail) * _sigma(tracker, ahead))) / 2


def covering(errors: Errors, tracker: Tracker) -> float:
    """Return the least acceleration noise whose quantile `TAIL` holds up to `COMMITTED`."""
    return max(_tail_fit(errors, tracker, ahead) for ahead in AHEAD if ahead <= COMMITTED)


def matching(errors: Errors, tracker: Tracker) -> float:
    """Return the acceleration noise that gives the measured rms at `COMMITTED`."""
    return _noise_for(_rms(errors[COMMITTED]), tracker, COMMITTED)


def measure(recordings: dict[str, Recording], seed: int) -> dict[str, Errors]:
    scenes = {}
    for name, recording in recordings.items():
        scenes[name] = errors_of(recording, Tracker(), np.random.default_rng(seed))
        if not len(scenes[name][AHEAD[-1]]):
            raise InputError(name, f"has nobody who stays long enough to predict {AHEAD[-1]:g} s")
    return scenes


def tables(scenes: dict[str, Errors]) -> list[Table]:
    return [_errors(scenes, Tracker()), _fits(scenes, Tracker())]


def _errors(scenes: dict[str, Errors], tracker: Tracker) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (
            name,
            ahead,
            _rms(errors[ahead]),
            _quantile(errors[ahead]),
            -ndtri(TAIL) * _sigma(tracker, ahead),
            _tail_fit(errors, tracker, ahead),
            *(
                beyond(errors, replace(tracker, acceleration_noise=noise), ahead, tail)
                for noise in (matching(errors, tracker), tracker.acceleration_noise)
                for tail in _TAILS
            ),
        )
        for name, errors in scenes.items()
        for ahead in AHEAD
    ]
    columns = (
        Column("scene", "Scene"),
        Column("ahead", "Ahead, s", ".1f"),
        Column("rms", "Rms, m", ".3f"),
        Column("quantile", f"{TAIL:.1%} quantile, m", ".3f"),
        Column("default_quantile", "The default's, m", ".3f"),
        Column("tail_fit", "Tail fit", ".2f"),
        *(
            Column(f"{key}_beyond_{tail:g}", f"{heading}: beyond {100 * tail:g}%", ".3%")
            for key, heading in (("rms_fit", "Rms fit"), ("default", "Default"))
            for tail in _TAILS
        ),
    )
    note = (
        f"Reports have {tracker.position_noise:g} m and {tracker.velocity_noise:g} m/s of noise. "
        f"The rms fit is the scene's own, and the default acceleration_noise is "
        f"{tracker.acceleration_noise:g}. Frequencies are to one side of the Gaussian's quantile."
    )
    return Table(
        "Errors of a prediction at constant velocity, along an axis", columns, rows, (note,)
    )


def _fits(scenes: dict[str, Errors], tracker: Tracker) -> Table:
    fits = {name: (matching(e, tracker), covering(e, tracker)) for name, e in scenes.items()}
    rows: list[tuple[Cell, ...]] = []
    for name, errors in scenes.items():
        cells: list[Cell] = [name, *fits[name]]
        for kind in range(2):
            if others := [fit[kind] for other, fit in fits.items() if other != name]:
                model = replace(tracker, acceleration_noise=max(others))
                seen = (beyond(errors, model, t, TAIL) for t in AHEAD if t <= COMMITTED)
                cells += [max(others), max(seen)]
            else:
                cells += [None, None]
        rows.append(tuple(cells))
    columns = (
        Column("scene", "Scene"),
        Column("rms_fit", "Own rms fit", ".2f"),
        Column("tail_fit", "Own tail fit", ".2f"),
        Column("others_rms_fit", "Others' rms fit", ".2f"),
        Column("beyond_others_rms_fit", f"Beyond its {TAIL:.1%}", ".3%"),
        Column("others_tail_fit", "Others' tail fit", ".2f"),
        Column("beyond_others_tail_fit", f"Beyond its {TAIL:.1%}", ".3%"),
    )
    note = (
        f"The rms fit matches the rms at {COMMITTED:g} s. The tail fit is the least whose "
        f"{TAIL:.1%} quantile covers the errors up to then. The others' fit is the largest of the "
        "other scenes', and the frequency beside it is this scene's worst up to that time."
    )
    return Table("Fits of acceleration_noise, leaving one scene out", columns, rows, (note,))


def _quantile(errors: Array) -> float:
    return float(np.quantile(errors, 1 - 2 * TAIL))


def _tail_fit(errors: Errors, tracker: Tracker, ahead: float) -> float:
    return _noise_for(_quantile(errors[ahead]) / -ndtri(TAIL), tracker, ahead)


def _noise_for(sigma: float, tracker: Tracker, ahead: float) -> float:
    reported = _sigma(replace(tracker, acceleration_noise=0.0), ahead)
    return math.sqrt(3 * max(sigma**2 - reported**2, 0.0) / ahead**3)


def _sigma(tracker: Tracker, ahead: float) -> float:
    return math.sqrt(tracker.variance(np.array(ahead)))


def _rms(errors: Array) -> float:
    return math.sqrt(np.mean(np.square(errors)))
