"""Our sampler and our importances, beside Optuna's own."""

import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import KNOWN, gap, mean_row, median_gaps
from bench.fronts.outside import REPORTED, outside
from bench.fronts.rivals import optuna_sampler, rival_run
from bench.measuring import side_by_side
from bench.report import Row

_BUDGET, _SEEDS = 100, range(3)


def through_optimize(name: str) -> Row:
    """Return one row of `sampler`."""
    ours = [optuna_sampler(outside(name), _BUDGET, seed, jm.integrations.OptunaSampler) for seed in _SEEDS]
    tpe = [rival_run("TPE", name, _BUDGET, seed) for seed in _SEEDS]
    gp = [curve[-1] for curve in json.loads((KNOWN / "optuna_gp.json").read_text())[name]["gaps"]]
    gaps = {"Ours": [gap(name, run.values) for run in ours], "GP": gp, "TPE": [gap(name, run.values) for run in tpe]}
    times = {"Our first study, s": ours[0].seconds, "A later one, s": ours[-1].seconds}
    return {"Problem": name} | {label: median_gaps(own) for label, own in gaps.items()} | times


def sampler() -> Iterator[Row]:
    """Median gaps of 3 seeds after 100 trials of `study.optimize`. Our first study includes its compilation."""
    yield from (rows := [*side_by_side(through_optimize, REPORTED)])
    yield mean_row(rows)


def _ishigami(u: np.ndarray) -> np.ndarray:
    x = np.pi * (2 * u.T - 1)
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def _of_a_product(variances: np.ndarray) -> np.ndarray:
    """Return the total effects of a product of factors with means of 1 and these variances."""
    return variances * np.prod(1 + variances) / (1 + variances)


_A, _SLOPES = np.array([0, 0.5, 3, 9, 99, 99]), np.array([4, 3, 2, 1, 0, 0])
_JOINT = 8 * 0.1**2 * np.pi**8 / 225
_FUNCTIONS: dict[str, tuple[Any, Any]] = {  # Each has six variables, and its total effects in a closed form.
    "Ishigami": (_ishigami, [(1 + 0.1 * np.pi**4 / 5) ** 2 / 2 + _JOINT, 7**2 / 8, _JOINT, 0, 0, 0]),
    "Sobol's G": (lambda u: np.prod((abs(4 * u - 2) + _A) / (1 + _A), axis=1), _of_a_product(1 / (3 * (1 + _A) ** 2))),
    "A product": (lambda u: np.prod(1 + _SLOPES * (u - 0.5), axis=1), _of_a_product(_SLOPES**2 / 12)),
    "A sum of squares": (lambda u: (u - 0.5) ** 2 @ _SLOPES, _SLOPES**2),
}


def _errors(name: str, seed: int) -> Sequence[float]:
    import optuna

    (fn, effects), x = _FUNCTIONS[name], np.random.default_rng(seed).random((_BUDGET, 6))
    optimizer, study = jm.Optimizer(jm.NSGA2(4), [0] * 6, 1, 1, max_evals=4), optuna.create_study()
    optimizer.add(x, fn(x))
    space = {f"x{j}": optuna.distributions.FloatDistribution(0, 1) for j in range(6)}
    for row, value in zip(x, fn(x), strict=True):
        study.add_trial(
            optuna.create_trial(params=dict(zip(space, row, strict=True)), distributions=space, value=value)
        )
    with warnings.catch_warnings(action="ignore"):
        theirs = optuna.importance.get_param_importances(
            study, evaluator=optuna.importance.FanovaImportanceEvaluator(seed=seed)
        )
        found = jm.explain(optimizer).importance.f0, [theirs[name] for name in space]
    return [np.max(abs(np.asarray(own) - effects / np.sum(effects))) for own in found]


def importances() -> Iterator[Row]:
    """The greatest error of any variable's share in the total Sobol indices, from 100 random designs, over 5 seeds."""
    for name in _FUNCTIONS:
        ours, theirs = np.transpose([_errors(name, seed) for seed in range(5)])
        figures = {
            "Ours, median": np.nanmedian(ours),
            "Ours, worst": np.nanmax(ours),
            "fANOVA, median": np.median(theirs),
        }
        yield {"Function": name, **figures, "Seeds in which ours gave none": int(np.isnan(ours).sum())}
