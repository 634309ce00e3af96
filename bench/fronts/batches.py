"""What a front gains from a wide batch, at equal rounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.coco import ODD, observed_gaps
from bench.fronts.measures import LEAST_GAP, gap, geometric_mean, mean_row
from bench.fronts.ours import our_run
from bench.fronts.outside import outside
from bench.measuring import side_by_side
from bench.report import Row

_FUNCTIONS = ODD[::2]
_PROBLEMS = ("RE37", "coco f18 n10 i2", "wfg8 n14 m3", "zzj6 n30", "welded_beam", "carside", "cmo mw9", "cmo lircmop5")
_ROUNDS, _SEEDS = 20, range(3)


def on_coco(case: tuple[int, bool]) -> list[float]:
    """Return the gaps after so many rounds, of the default or of the plain search."""
    budget, box = 1000 * case[0], jm.BlackBox(print, [-5] * 20, 5)
    plain = jm.with_surrogate(jm.Adaptive(100, n_offspring=1000))
    return observed_gaps(20, 2, budget, jm.default_algorithm(box, budget, 1000) if case[1] else plain, _FUNCTIONS)


def wide_coco() -> Iterator[Row]:
    """Rounds of 1,000 on 14 odd functions of COCO with 20 variables: the geometric mean of one run's gap on each."""
    found = iter(side_by_side(on_coco, [(rounds, is_ours) for rounds in (10, 30) for is_ours in (True, False)]))
    for rounds in (10, 30):
        ours, plain = (np.maximum(next(found), LEAST_GAP) for _ in range(2))
        row = {"Rounds": rounds, "Default": geometric_mean(ours)}
        row["with_surrogate(Adaptive(100, n_offspring=1000))"] = geometric_mean(plain)
        yield row | {"Ratio": geometric_mean(ours / plain), "Worst ratio": float(max(ours / plain))}


def beside_rivals(case: tuple[str, int]) -> Row:
    """Return one row of `wide_rivals`."""
    problem, size = outside(case[0]), case[1]
    box = jm.BlackBox(print, problem.lower, problem.upper, problem.n_obj, problem.n_constraints)

    def median_gap(algorithm: Any) -> float:
        runs = (our_run(problem, algorithm, size * _ROUNDS, seed) for seed in _SEEDS)
        return max(float(np.median([gap(problem.name, run.values) for run in runs])), LEAST_GAP)

    searches = {
        "Default": jm.default_algorithm(box, size * _ROUNDS, size),
        "NSGA-II": jm.NSGA2(size),
        "RVEA": jm.RVEA(size),
    }
    row = {"Problem": problem.name, "Batch": size, "Constraints": problem.n_constraints}
    return row | {name: median_gap(algorithm) for name, algorithm in searches.items()}


def wide_rivals() -> Iterator[Row]:
    """The gap of all that was evaluated in 20 rounds: medians of three seeds. A rival's population is one batch."""
    for size in (100, 1000):
        rows = list(side_by_side(beside_rivals, [(name, size) for name in _PROBLEMS]))
        for is_constrained in (False, True):
            group = [row for row in rows if bool(row["Constraints"]) == is_constrained]
            yield from (*group, mean_row(group))
