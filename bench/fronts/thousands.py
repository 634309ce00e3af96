"""What the default algorithm makes of 1,000 and of 10,000 evaluations, beside pymoo's NSGA-II."""

import functools
from collections.abc import Iterator
from typing import Any

import jaxmoea as jm
from bench.fronts.measures import gap, mean_row, median_gaps
from bench.fronts.ours import our_run
from bench.fronts.outside import LONG_REPORTED, outside
from bench.fronts.rivals import nsga2_curves, rival_run, saving
from bench.measuring import side_by_side
from bench.report import Row

_PUBLISHED = (
    *(jm.NSGA2, jm.SPEA2, jm.SMSEMOA, jm.FastPGA, jm.GDE3, jm.MOEAD, jm.MOEADMO),
    *(jm.MAEAGD, jm.MAEAGDRD, jm.NSGA3, jm.RVEA, jm.RMMEDA, jm.AMMEDA),
)


def at_a_thousand(name: str) -> Row:
    """Return one problem's row of `thousand`."""
    ours = median_gaps([gap(name, our_run(outside(name), None, 1000, seed).values) for seed in range(5)])
    sizes = outside(name).sizes
    return {"Problem": name, "n, m, constraints": sizes, "Gap": ours, "Saving": saving(nsga2_curves(name), ours, 1000)}


def thousand() -> Iterator[Row]:
    """The default's median gap after 1,000 evaluations on problems that were not tuned on, and its saving."""
    rows = list(side_by_side(at_a_thousand, LONG_REPORTED))
    yield from (*rows, mean_row(rows))


@functools.cache
def _returned_gap(name: str, host: Any, seed: int) -> float:
    return gap(name, our_run(outside(name), host and host(), 10_000, seed).returned)


def _median_gap(name: str, host: Any, n_seeds: int) -> float:
    return median_gaps([_returned_gap(name, host, seed) for seed in range(n_seeds)])


def _pymoos_gap(name: str) -> float:
    return median_gaps([gap(name, rival_run("NSGA-II 100", name, 10_000, seed).returned) for seed in range(7)])


def at_ten_thousand(name: str) -> Row:
    """Return one problem's row of `ten_thousand`."""
    ours, nsga2 = _median_gap(name, None, 7), _pymoos_gap(name)
    return {"Problem": name, "Default": ours, "pymoo NSGA-II": nsga2, "Ratio": ours / nsga2}


def ten_thousand() -> Iterator[Row]:
    """Median gaps of the fronts that are returned after 10,000 evaluations, on problems that were not tuned on."""
    rows = list(side_by_side(at_ten_thousand, LONG_REPORTED))
    yield from (*rows, mean_row(rows))


def best_published(name: str) -> Row:
    """Return one problem's row of `published`."""
    finalists = sorted(_PUBLISHED, key=lambda host: _median_gap(name, host, 1))[:3]
    best = min(finalists, key=lambda host: _median_gap(name, host, 3))
    ours = _median_gap(name, best, 3)
    return {"Problem": name, "Best of our thirteen": best.__name__, "Its gap": ours, "Ratio": ours / _pymoos_gap(name)}


def published() -> Iterator[Row]:
    """The least median gap of a published algorithm after 10,000 evaluations, and its ratio to pymoo's NSGA-II."""
    rows = list(side_by_side(best_published, LONG_REPORTED))
    yield from (*rows, mean_row(rows))
