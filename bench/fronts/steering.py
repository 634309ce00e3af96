"""What a user gains by thresholds, a catalogue and wider bounds, on outside problems."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import moocore
import numpy as np

import jaxmoea as jm
from bench.fronts.measures import LEAST_GAP, best_known, gap, mean_row, volume
from bench.fronts.outside import Outside, outside
from bench.fronts.rivals import pymoo_run
from bench.measuring import apart, peak_gib, side_by_side
from bench.report import Row

# Problems of one shape stand together, since they share programs.
_GROUPS = (("coco f18 n10 i2", "coco f38 n10 i2"), ("wfg7 n6 m2", "zzj2 n6"), ("RE37",))
_SEEDS = range(3)


def _box(own: Outside, **options: Any) -> jm.BlackBox:
    return jm.BlackBox(lambda x: own.fn(x)[0], own.lower, own.upper, own.n_obj, vectorized=True, **options)


def _values(box: jm.BlackBox, budget: int, seed: int, **options: Any) -> np.ndarray:
    return jm.minimize(box, key=seed, max_evals=budget, progress=False, **options).evaluations.f


def _by_problem(rows_fn: Any) -> list[Row]:
    return [row for rows in side_by_side(rows_fn, _GROUPS) for row in rows]


def _region(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the tenth of a long run's front that is nearest to its middle, and thresholds at their worst values."""
    known, f = best_known()[name], moocore.filter_dominated(_values(_box(outside(name)), 5000, 100))
    scaled = (f - known["ideal"]) / np.subtract(known["nadir"], known["ideal"])
    part = f[np.argsort(np.max(scaled - np.median(scaled, axis=0), axis=1))[: len(f) // 10]]
    return part, part.max(axis=0)


def _r_nsga2(own: Outside, center: np.ndarray, budget: int, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo.rnsga2 import RNSGA2

    return pymoo_run(own, RNSGA2(center[None], pop_size=20, epsilon=0.01), budget, seed).values


def within_thresholds(names: Sequence[str]) -> list[Row]:
    """Return the rows of `within` for some problems."""
    rows = []
    for name in names:
        own, (part, worst) = outside(name), _region(name)
        runs = {
            (budget, label): [run_fn(budget, seed) for seed in _SEEDS]
            for budget in (100, 1000)
            for label, run_fn in (
                ("With", lambda *run, own=own, worst=worst: _values(_box(own), *run, thresholds=worst)),
                ("Without", lambda *run, own=own: _values(_box(own), *run)),
                ("R-NSGA-II", lambda *run, own=own, part=part: _r_nsga2(own, part.mean(axis=0), *run)),
            )
        }
        corners = part.min(axis=0), (worst + 0.1 * part.min(axis=0)) / 1.1  # So the reference point is the thresholds.
        best = volume(np.vstack([part, *(f for each in runs.values() for f in each)]), *corners)
        gaps = {
            key: max(1 - np.median([volume(f, *corners) for f in each]) / best, LEAST_GAP) for key, each in runs.items()
        }
        rows.append({"Problem": name} | {f"{label}, {budget:,}": value for (budget, label), value in gaps.items()})
    return rows


def within() -> Iterator[Row]:
    """The median gap within thresholds around a tenth of the front: with them, without them, and of a peer."""
    yield from (rows := _by_problem(within_thresholds))
    yield mean_row(rows)


def _catalogue(own: Outside, size: int) -> np.ndarray:
    """Return designs in clusters, as a catalogue of real things has them."""
    rng = np.random.default_rng(0)
    u = rng.random((200, own.n_var))[rng.integers(200, size=size)] + 0.15 * rng.normal(size=(size, own.n_var))
    return own.lower + (1 - abs(1 - u % 2)) * (own.upper - own.lower)


def from_a_catalogue(names: Sequence[str]) -> list[Row]:
    """Return the rows of `catalogue` for some problems."""
    rows = []
    for name in names:
        x = _catalogue(own := outside(name), 100_000)
        front = moocore.filter_dominated(f := own.fn(x)[0])
        corners, box = (front.min(axis=0), front.max(axis=0)), _box(own, candidates=x)
        picks = [f[np.random.default_rng(seed).choice(len(f), 50, replace=False)] for seed in range(21)]
        gaps = [
            max(1 - np.median([volume(values, *corners) for values in runs]) / volume(front, *corners), LEAST_GAP)
            for runs in ([_values(box, 50, seed) for seed in _SEEDS], picks)
        ]
        rows.append({"Problem": name, "The default": gaps[0], "At random": gaps[1], "Ratio": gaps[0] / gaps[1]})
    return rows


def catalogue() -> Iterator[Row]:
    """The median gap to the front of 100,000 candidates, after 50 evaluations."""
    yield from (rows := _by_problem(from_a_catalogue))
    yield mean_row(rows)


def cost_of_catalogue(size: int) -> Row:
    """Return one row of `catalogue_cost`."""
    own, seconds = outside("coco f18 n10 i2"), []
    optimizer = jm.Optimizer(None, own.lower, own.upper, max_evals=50, candidates=_catalogue(own, size))
    for _ in range(50):
        began = time.perf_counter()
        x = optimizer.ask(1)
        seconds.append(time.perf_counter() - began)
        optimizer.tell(x, own.fn(x)[0])
    return {"Candidates": size, "A suggestion, s": float(np.median(seconds[20:])), "Peak memory, GiB": peak_gib()}


def catalogue_cost() -> Iterator[Row]:
    """The default on one core, with 10 variables: the median time of a suggestion, and the whole process's memory."""
    yield from (apart(cost_of_catalogue, size) for size in (10_000, 100_000, 1_000_000))


def after_widening(names: Sequence[str]) -> list[Row]:
    """Return the rows of `widening` for some problems."""

    def run(optimizer: jm.Optimizer, own: Outside, count: int) -> np.ndarray:
        for _ in range(count):
            optimizer.tell(x := optimizer.ask(1), own.fn(x)[0])
        return optimizer.evaluations().f

    rows = []
    for name in names:
        own, revised, fresh, together = outside(name), [], [], []
        for seed in range(5):
            narrow = np.append((own.lower[0] + own.upper[0]) / 2, own.upper[1:])
            optimizer = jm.Optimizer(None, own.lower, narrow, own.n_obj, key=seed, max_evals=80)
            first = run(optimizer, own, 40)
            optimizer.revise(variables=jm.Real(own.lower, own.upper))
            anew = run(jm.Optimizer(None, own.lower, own.upper, own.n_obj, key=seed, max_evals=40), own, 40)
            for gaps, f in ((revised, run(optimizer, own, 40)), (fresh, anew), (together, np.vstack([first, anew]))):
                gaps.append(gap(name, f))
        medians = map(float, np.median([revised, fresh, together], axis=1))
        rows.append(
            {"Problem": name} | dict(zip(("Revised", "Fresh", "Fresh, with the old rows"), medians, strict=True))
        )
    return rows


def widening() -> Iterator[Row]:
    """The median gap when the first variable's range doubles after 40 evaluations, and 40 more follow."""
    yield from (rows := _by_problem(after_widening))
    yield mean_row(rows)
