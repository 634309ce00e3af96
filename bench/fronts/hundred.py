"""What 100 evaluations buy, beside pymoo's NSGA-II and Optuna's samplers."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import KNOWN, best_known, gaps, mean_row, median_gaps, write_known
from bench.fronts.ours import our_run
from bench.fronts.outside import REPORTED, outside
from bench.fronts.rivals import NSGA2_MARKS, nsga2_curves, rival_curves, saving
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.plot import style

_BUDGET, _SEEDS, _GP_SEEDS = 100, 11, 3
_MARKS = list(range(10, _BUDGET + 1, 10))


def _gp_curves(name: str) -> list[list[float]]:
    """Return the gaps of Optuna's GP, which take hours, from `known/`. Make those that are missing or out of date."""
    path, volume = KNOWN / "optuna_gp.json", best_known()[name]["hypervolume"]
    stored = json.loads(path.read_text()) if path.exists() else {}
    curves = stored[name]["gaps"] if name in stored and stored[name]["best known"] == volume else []
    if missing := range(len(curves), _GP_SEEDS):
        curves += np.round(rival_curves("GP", name, _MARKS, missing), 7).tolist()
        write_known(path, stored | {name: {"best known": volume, "gaps": curves}})
    return curves


def measure(name: str) -> dict[str, Any]:
    """Return the median gaps of all but Optuna's GP."""
    ours = [gaps(name, our_run(outside(name), jm.Bayesian(), _BUDGET, seed).values, _MARKS) for seed in range(_SEEDS)]
    tpe = rival_curves("TPE", name, _MARKS)
    return {"Bayesian": median_gaps(ours), "Optuna TPE": median_gaps(tpe), "NSGA-II": nsga2_curves(name)}


def hundred() -> Iterator[Row]:
    """Median gaps after 100 evaluations on problems that were not tuned on, and the saving over pymoo's NSGA-II."""
    rows = []
    for name, found in zip(REPORTED, side_by_side(measure, REPORTED), strict=True):
        curves = {
            "Bayesian": found["Bayesian"],
            "Optuna GP": median_gaps(_gp_curves(name)),
            "Optuna TPE": found["Optuna TPE"],
            "NSGA-II": np.min(found["NSGA-II"], axis=0).tolist(),
        }
        ours = curves["Bayesian"][-1]
        rows.append(
            {
                "Problem": name,
                "n, m, constraints": outside(name).sizes,
                **{who: curve[-1] for who, curve in curves.items() if who != "NSGA-II"},
                "Over GP's": ours / curves["Optuna GP"][-1],
                "Saving": saving(found["NSGA-II"], ours, _BUDGET),
                "_curves": curves,
            }
        )
        yield rows[-1]
    yield mean_row(rows)


def draw(rows: list[Row], path: Path) -> None:
    """Draw the geometric mean of the gaps against the evaluations."""
    ax, curves = style.axes(None), [row["_curves"] for row in rows if "_curves" in row]
    for who in curves[0]:
        mean = np.exp(np.mean(np.log([curve[who] for curve in curves]), axis=0))
        color, marker = style.next_style(ax)
        marks, label = (NSGA2_MARKS, "pymoo NSGA-II") if who == "NSGA-II" else (_MARKS, who)
        ax.plot(marks, mean, color=color, marker=marker, markersize=3, label=label)
    ax.set(xlabel="evaluations", ylabel=f"gap (geometric mean of {len(curves)} problems)", xscale="log", yscale="log")
    ax.grid(alpha=0.3)
    style.legend(ax)
    ax.figure.set_size_inches(6, 4)
    ax.figure.savefig(path, dpi=110)
