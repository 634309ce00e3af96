"""The default's algorithms side by side, on problems that were tuned on. Its thresholds lie where they cross."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import gap, geometric_mean, median_gaps
from bench.fronts.ours import our_fronts, our_run
from bench.fronts.outside import outside
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.algorithms.default import FEW_VARIABLES, MEDIUM_BUDGET, SMALL_BUDGET

_PROBLEMS = (
    *("RE34", "osy", "truss2d", "mw2 n15", "wfg4 n12 m2", "wfg6 n14 m3"),
    *("coco f3 n10 i1", "coco f9 n10 i1", "coco f24 n10 i1", "coco f41 n10 i1", "coco f46 n10 i1", "coco f53 n5 i1"),
)
_SHORT, _LONG = [100, 200, 300, 500], [1000, 2000, 3000, 4000]
_FAMILIES, _SIZES = ("dtlz2 n{} m2", "wfg7 n{} m2", "zzj2 n{}"), (10, 24, 40, 60)


def _default(n_var: int, max_evals: int) -> Any:
    return jm.default_algorithm(jm.problems.zdt1(n_var), max_evals)


def by_budget(name: str) -> dict[str, list[tuple[int, float]]]:
    """Return each algorithm's budgets, and the median gaps of its fronts at them."""
    problem, found = outside(name), {}
    for label, budget, marks, n_seeds in (
        ("Bayesian", SMALL_BUDGET, _SHORT, 3),
        ("Both in turn", MEDIUM_BUDGET, _SHORT + _LONG, 3),
        ("Surrogate and Adaptive", MEDIUM_BUDGET + 1, _SHORT + _LONG, 7),
    ):
        runs = (our_fronts(problem, _default(problem.n_var, budget), marks, seed) for seed in range(n_seeds))
        found[label] = list(zip(marks, median_gaps([[gap(name, f) for f in run] for run in runs]), strict=True))
    return found


def budgets() -> Iterator[Row]:
    """The gap of the front that each of the default's algorithms holds, as the geometric mean over twelve problems."""
    found = list(side_by_side(by_budget, _PROBLEMS))
    for label in found[0]:
        curves = [dict(one[label]) for one in found]
        means = {f"{mark:,}": geometric_mean(curve[mark] for curve in curves) for mark in curves[0]}
        blank = {f"{mark:,}": "" for mark in _SHORT + _LONG}  # The first row names the table's columns.
        yield {"Evaluations": label, **blank, **means, "_by problem": dict(zip(_PROBLEMS, curves, strict=True))}


def by_size(n_var: int) -> Row:
    """Return one row of `variables`."""
    contenders = jm.Bayesian(), _default(FEW_VARIABLES + 1, SMALL_BUDGET)
    row: Row = {"Variables": n_var}
    for family in _FAMILIES:
        suite, problem = family.split()[0], outside(family.format(n_var))
        front = getattr(jm.problems, suite)(**({"n_obj": 2} if "m2" in family else {})).pareto_front(500)
        runs = ([our_run(problem, algorithm, SMALL_BUDGET, seed) for seed in range(3)] for algorithm in contenders)
        bayesian, other = (np.median([jm.indicators.igd_plus(run.returned, front) for run in some]) for some in runs)
        row[suite.upper()] = float(bayesian / other)
    return row | {"Geometric mean": geometric_mean(list(row.values())[1:])}


def variables() -> Iterator[Row]:
    """Bayesian's median IGD+ after 200 evaluations, over that of the default for many variables."""
    yield from side_by_side(by_size, _SIZES)
