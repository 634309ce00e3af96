"""What 100 evaluations buy, beside pymoo's NSGA-II and Optuna's samplers."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import KNOWN, best_known, evaluations_to_reach, gaps, geometric_mean, write_known
from bench.fronts.ours import our_run
from bench.fronts.outside import REPORTED, outside
from bench.fronts.rivals import rival_run
from bench.measuring import apart
from bench.report import Row
from jaxmoea.plot import style

_BUDGET, _LONG_BUDGET = 100, 20_000
_SEEDS, _RIVAL_SEEDS, _GP_SEEDS = 11, 5, 3
_GP_ONCE = ("RE42", "carside")  # One run of Optuna's GP takes 10 to 20 minutes on these.
_MARKS = list(range(10, _BUDGET + 1, 10))
_LONG_MARKS = np.geomspace(20, _LONG_BUDGET, 31).round().astype(int).tolist()
_LEAST_GAP = 1e-5
"""The best known fronts are no better than this, so smaller gaps tie."""


def _median(curves: Any) -> list[float]:
    return np.maximum(np.median(curves, axis=0), _LEAST_GAP).tolist()


def _rival_curves(rival: str, name: str, marks: list[int], seeds: range) -> list[list[float]]:
    return [gaps(name, rival_run(rival, name, marks[-1], seed).values, marks) for seed in seeds]


def _gp_curves(name: str) -> list[list[float]]:
    """Return the gaps of Optuna's GP, which take hours, from `known/`. Make those that are missing or out of date."""
    path, volume = KNOWN / "optuna_gp.json", best_known()[name]["hypervolume"]
    stored = json.loads(path.read_text()) if path.exists() else {}
    curves = stored[name]["gaps"] if name in stored and stored[name]["best known"] == volume else []
    if missing := range(len(curves), 1 if name in _GP_ONCE else _GP_SEEDS):
        curves += np.round(_rival_curves("GP", name, _MARKS, missing), 7).tolist()
        write_known(path, stored | {name: {"best known": volume, "gaps": curves}})
    return curves


def our_curves(name: str) -> list[list[float]]:
    """Return the gaps of our runs."""
    return [gaps(name, our_run(outside(name), jm.Bayesian(), _BUDGET, seed).values, _MARKS) for seed in range(_SEEDS)]


def hundred() -> Iterator[Row]:
    """Median gaps after 100 evaluations on problems that were not tuned on, and the saving over pymoo's NSGA-II."""
    rows = []
    for name in REPORTED:
        problem, seeds = outside(name), range(_RIVAL_SEEDS)
        nsga2 = [_median(_rival_curves(f"NSGA-II {size}", name, _LONG_MARKS, seeds)) for size in (20, 100)]
        curves = {
            "Bayesian": _median(apart(our_curves, name)),
            "Optuna GP": _median(_gp_curves(name)),
            "Optuna TPE": _median(_rival_curves("TPE", name, _MARKS, seeds)),
            "NSGA-II": np.min(nsga2, axis=0).tolist(),
        }
        ours = curves["Bayesian"][-1]
        rows.append(
            {
                "Problem": name,
                "n, m, constraints": f"{problem.n_var}, {problem.n_obj}, {problem.n_constraints}",
                **{who: curve[-1] for who, curve in curves.items() if who != "NSGA-II"},
                "Over GP's": ours / curves["Optuna GP"][-1],
                "Saving": min(evaluations_to_reach(ours, _LONG_MARKS, curve) for curve in nsga2) / _BUDGET,
                "_curves": curves,
            }
        )
        yield rows[-1]
    numbers = [column for column, value in rows[0].items() if isinstance(value, float)]
    yield {"Problem": "Geometric mean", **{column: geometric_mean(row[column] for row in rows) for column in numbers}}


def draw(rows: list[Row], path: Path) -> None:
    """Draw the geometric mean of the gaps against the evaluations."""
    ax, curves = style.axes(None), [row["_curves"] for row in rows if "_curves" in row]
    for who in curves[0]:
        mean = np.exp(np.mean(np.log([curve[who] for curve in curves]), axis=0))
        color, marker = style.next_style(ax)
        marks, label = (_LONG_MARKS, "pymoo NSGA-II") if who == "NSGA-II" else (_MARKS, who)
        ax.plot(marks, mean, color=color, marker=marker, markersize=3, label=label)
    ax.set(xlabel="evaluations", ylabel=f"gap (geometric mean of {len(curves)} problems)", xscale="log", yscale="log")
    ax.grid(alpha=0.3)
    style.legend(ax)
    ax.figure.set_size_inches(6, 4)
    ax.figure.savefig(path, dpi=110)
