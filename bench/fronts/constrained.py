"""The default where the feasible region is narrow or broken, beside pymoo's NSGA-II and C-TAEA."""

from collections.abc import Iterator

import numpy as np

from bench.fronts.measures import gap, mean_row, median_gaps
from bench.fronts.ours import our_run
from bench.fronts.outside import ACTUATORS, HARD_REPORTED, OTHER_SUITES, outside
from bench.fronts.rivals import rival_run
from bench.measuring import side_by_side
from bench.report import Row

_BUDGET, _FEW, _SEEDS, _RIVAL_SEEDS = 20_000, 500, 5, 3


def beside_pymoo(name: str) -> Row:
    """Return one problem's row of `hard`."""
    fronts = [our_run(outside(name), None, _BUDGET, seed).returned for seed in range(_SEEDS)]
    row = {"Problem": name, "Default": median_gaps([gap(name, front) for front in fronts])}
    for rival in ("NSGA-II 100", "C-TAEA"):
        row[rival] = median_gaps([gap(name, rival_run(rival, name, _BUDGET, s).returned) for s in range(_RIVAL_SEEDS)])
    over = row["Default"] / min(row["NSGA-II 100"], row["C-TAEA"])
    return row | {"Over the better": over, "Feasible runs": f"{sum(len(front) > 0 for front in fronts)}/{_SEEDS}"}


def hard() -> Iterator[Row]:
    """Median gaps of the fronts returned after 20,000 evaluations, on MW, LIR-CMOP and DAS-CMOP problems."""
    rows = list(side_by_side(beside_pymoo, HARD_REPORTED))
    yield from (*rows, mean_row(rows))


def other_suites() -> Iterator[Row]:
    """Median gaps of the fronts returned after 20,000 evaluations, on further constrained problems."""
    rows = list(side_by_side(beside_pymoo, OTHER_SUITES))
    yield from (*rows, mean_row(rows))


def on_an_actuator(name: str) -> Row:
    """Return one problem's row of `actuators`."""
    runs = [our_run(outside(name), None, _FEW, seed).values for seed in range(_SEEDS)]
    row = {"Problem": name, "Default": median_gaps([gap(name, values) for values in runs])}
    for rival in ("NSGA-II 20", "NSGA-II 100"):
        row[rival] = median_gaps([gap(name, rival_run(rival, name, _FEW, seed).values) for seed in range(_SEEDS)])
    over, n_feasible = row["Default"] / min(row["NSGA-II 20"], row["NSGA-II 100"]), np.isfinite(runs).any((1, 2)).sum()
    return row | {"Over the better": over, "Feasible runs": f"{n_feasible}/{_SEEDS}"}


def actuators() -> Iterator[Row]:
    """Median gaps after 500 evaluations on MODAct's designs, with 20 variables and 7 constraints."""
    yield from side_by_side(on_an_actuator, ACTUATORS)
