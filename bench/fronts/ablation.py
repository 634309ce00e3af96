"""What each part of `with_surrogate(Adaptive())` adds, by taking it away."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench.fronts.measures import LEAST_GAP, gap
from bench.fronts.ours import our_run
from bench.fronts.outside import LONG_REPORTED, outside
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.algorithms.adaptive.repertoire import OPERATORS
from jaxmoea.base.pytree import replace
from jaxmoea.pareto.crowding import crowding
from jaxmoea.pareto.fronts import levels
from jaxmoea.pareto.survival import best_first

_BUDGET, _EARLY, _SEEDS = 10_000, 1000, 5


@jm.frozen
class Varied(jm.Adaptive):
    """Its constants are traced, so that all their values share one program."""

    _offered: Any = jm.Adaptive._offered
    _earned_share: float = jm.Adaptive._earned_share


@jm.frozen
class Crowded(jm.Adaptive):
    """With NSGA-II's survival."""

    @staticmethod
    def _order(rows: jm.Population, n: int) -> tuple[jax.Array, jax.Array]:
        level = levels(rows.f, rows.feasible, n)
        best = best_first(rows, level, -crowding(rows.f, level))[:n]
        return best, level[best]


def _variants() -> dict[str, jm.Algorithm]:
    patience = jm.default_algorithm(jm.problems.zdt1(), _BUDGET).host.patience
    whole = Varied(patience=patience)
    hosts = {
        "nothing": whole,
        "survival by contribution (crowding in its place)": Crowded(patience=patience),
        "choice of operators by success (equal shares)": replace(whole, _earned_share=0.0),
        "patience": replace(whole, patience=0.0),
    }
    for name in OPERATORS:
        hosts[f"operator: {name}"] = replace(whole, _offered=tuple(float(other != name) for other in OPERATORS))
    return {"the surrogate": whole} | {label: jm.with_surrogate(host) for label, host in hosts.items()}


def log_gaps(name: str) -> dict[str, list[list[float]]]:
    """Return, for each variant and seed, the logarithms of the early gap and of the returned front's."""

    def one(algorithm: jm.Algorithm, seed: int) -> list[float]:
        run = our_run(outside(name), algorithm, _BUDGET, seed)
        return np.log(np.maximum([gap(name, run.values[:_EARLY]), gap(name, run.returned)], LEAST_GAP)).tolist()

    return {label: [one(algorithm, seed) for seed in range(_SEEDS)] for label, algorithm in _variants().items()}


def parts() -> Iterator[Row]:
    """The gap without a part, over that with it: the geometric mean over problems and seeds, ± its standard error."""
    found = list(side_by_side(log_gaps, LONG_REPORTED))
    for label in [label for label in found[0] if label != "nothing"]:
        change = np.array([np.subtract(one[label], one["nothing"]) for one in found])  # Problem, seed, mark.
        mean, error = change.mean(axis=(0, 1)), np.sqrt(change.var(axis=1, ddof=1).mean(axis=0) / change[..., 0].size)
        early, late = (f"{np.exp(m):.2f} ± {np.exp(m) * e:.2f}" for m, e in zip(mean, error, strict=True))
        most = change[..., 1].mean(axis=1)
        worst = f"{np.exp(most.max()):.1f} ({LONG_REPORTED[most.argmax()]})"
        yield {
            "Without": label,
            "At 1,000": early,
            "At 10,000": late,
            "Most missed": worst,
            "_by problem": most.tolist(),
        }
