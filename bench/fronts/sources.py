"""What a cheaper source is worth: the gap over that of the default without it, at equal cost."""

from collections.abc import Callable, Iterator
from typing import Any

import moocore
import numpy as np
import pandas as pd

import jaxmoea as jm
from bench.fronts import cheap
from bench.fronts.cheap import COARSE_COST, KINDS, N_STEPS, REPORTED
from bench.fronts.measures import LEAST_GAP, gap, mean_row
from bench.fronts.outside import Outside, feasible_values, outside
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.pareto.weights import thin

_SEEDS, _N_RELATED = range(5), 100


def _box(problem: Outside, fn: Callable[..., Any] | None = None, **options: Any) -> jm.BlackBox:
    sizes = problem.n_obj, problem.n_constraints
    plain = fn or (lambda x: _returned(problem.fn(x)))
    return jm.BlackBox(plain, problem.lower, problem.upper, *sizes, vectorized=True, **options)


def _returned(values: tuple[np.ndarray, np.ndarray]) -> Any:
    return values if values[1].size else values[0]


def _gap(name: str, x: np.ndarray) -> float:
    return max(gap(name, feasible_values(*outside(name).fn(x))), LEAST_GAP) if len(x) else 1.0


def _run(box: jm.BlackBox, budget: int, seed: int, **options: Any) -> Any:
    result = jm.minimize(box, key=seed, max_evals=budget, progress=False, **options)
    assert result.cost <= budget
    return result.evaluations


def _front(box: jm.BlackBox, budget: int, seed: int, **options: Any) -> np.ndarray:
    rows = _run(box, budget, seed, **options)
    return rows.x[rows.front_mask]


def best_rows(f: np.ndarray, violation: np.ndarray, count: int) -> np.ndarray:
    """Return the numbers of so many rows, by violation and non-dominated rank. The last rank is thinned evenly."""
    f = np.nan_to_num(f, nan=1e300, posinf=1e300)
    ranks = np.where(violation == 0, 0.0, len(f) + np.nan_to_num(violation, nan=np.inf))
    if (violation == 0).any():
        ranks[violation == 0] = moocore.pareto_rank(f[violation == 0])
    last = np.sort(ranks)[min(count, len(f)) - 1]
    sure, rest = np.flatnonzero(ranks < last), np.flatnonzero(ranks == last)
    scaled = (f[rest] - f[rest].min(axis=0)) / np.maximum(np.ptp(f[rest], axis=0), 1e-300)
    return np.append(sure, rest[thin(scaled, min(count - len(sure), len(rest)), scaled[:, :1].argmin(axis=0))])


def alone(name: str, budget: int, seed: int) -> float:
    """Return the gap of the default without a source."""
    return _gap(name, _front(_box(outside(name)), budget, seed))


def with_coarse(name: str, budget: int, seed: int, kind: str = "good", **options: Any) -> float:
    """Return that with a coarse level."""
    levels = {"coarse": cheap.coarse(name, kind), "fine": outside(name)}
    costs = {"coarse": COARSE_COST, "fine": 1}
    box = _box(outside(name), lambda x, level: _returned(levels[level].fn(x)), fidelities=costs)
    return _gap(name, _front(box, budget, seed, **options))


def coarse_then_check(name: str, budget: int, seed: int) -> float:
    """A fifth of the budget searches the coarse level, and the rest checks its best."""
    rows = _run(_box(cheap.coarse(name)), round(budget / 5 / COARSE_COST), seed)
    return _gap(name, rows.x[best_rows(rows.f, rows.violation, budget - budget // 5)])


def with_steps(name: str, budget: int, seed: int, kind: str = "good", **options: Any) -> float:
    """Return that with learning curves."""

    def curve(x: np.ndarray) -> Iterator[Any]:
        return (_returned(cheap.at_step(name, kind, x, step)) for step in range(1, N_STEPS + 1))

    return _gap(name, _front(_box(outside(name), curve, n_steps=N_STEPS), budget, seed, **options))


def halving(at_step_fn: Callable[..., Any], x: np.ndarray, budget: int) -> np.ndarray:
    """Return the finalists of successive halving among the first designs. It keeps a third, and resumes those."""
    stops = np.array([1, 3, 9, 27])
    x = x[: int(budget * N_STEPS / (np.diff(stops, prepend=0) @ (1 / stops)))]
    for step in stops[:-1]:
        f, g = at_step_fn(x, step)
        x = x[best_rows(f, np.maximum(g, 0).sum(axis=1), len(x) // 3)]
    return x


def by_halving(name: str, budget: int, seed: int) -> float:
    """Return the gap of that."""
    problem = outside(name)
    x = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (budget * N_STEPS, problem.n_var))
    return _gap(name, halving(lambda x, step: cheap.at_step(name, "good", x, step), x, budget))


def old_study(name: str, seed: int, kind: str = "good") -> Any:
    """Return the default's evaluations of last year's product."""
    return _run(_box(cheap.last_year(name, kind)), _N_RELATED, 100 + seed)


def with_related(name: str, budget: int, seed: int, study: Any, **options: Any) -> float:
    """Return the gap with a related study."""
    return _gap(name, _front(_box(outside(name)), budget, seed, related=[study], **options))


def from_its_front(name: str, budget: int, seed: int, study: Any) -> float:
    """Its best designs are the start points, for half of the budget."""
    starts = study.x[best_rows(study.f, study.violation, budget // 2)]
    return _gap(name, _front(_box(outside(name)), budget, seed, initial=starts))


def _coarse(name: str, seed: int) -> Row:
    row = {f"{budget}": with_coarse(name, budget, seed) for budget in (20, 50)}
    row |= {f"Search, then check, {budget}": coarse_then_check(name, budget, seed) for budget in (20, 50)}
    return row | {f"{kind.capitalize()}, 20": with_coarse(name, 20, seed, kind) for kind in KINDS[1:]}


def _stepped(name: str, seed: int) -> Row:
    row = {f"{budget}": with_steps(name, budget, seed) for budget in (20, 50)}
    row |= {f"Halving, {budget}": by_halving(name, budget, seed) for budget in (20, 50)}
    return row | {f"{kind.capitalize()}, 20": with_steps(name, 20, seed, kind) for kind in KINDS[1:]}


def _related(name: str, seed: int) -> Row:
    study = old_study(name, seed)
    row = {"20": with_related(name, 20, seed, study), "From its front, 20": from_its_front(name, 20, seed, study)}
    return row | {
        f"{kind.capitalize()}, 20": with_related(name, 20, seed, old_study(name, seed, kind)) for kind in KINDS[1:]
    }


def _ratios(case: tuple[str, str]) -> Row:
    """A column's name ends with its budget."""
    gaps = pd.DataFrame([globals()[case[0]](case[1], seed) for seed in _SEEDS]).median()
    budgets = {column: int(column.split()[-1]) for column in gaps.index}
    usual = {budget: np.median([alone(case[1], budget, seed) for seed in _SEEDS]) for budget in {*budgets.values()}}
    return {"Problem": case[1]} | {column: gaps[column] / usual[budget] for column, budget in budgets.items()}


def _table(fn: Callable[[str, int], Row]) -> Iterator[Row]:
    rows = []
    for row in side_by_side(_ratios, [(fn.__name__, name) for name in REPORTED]):
        rows.append(row)
        yield row
    yield mean_row(rows)


def fidelities() -> Iterator[Row]:
    """With a coarse level at a twentieth of the cost: the median gap of 5 seeds over that without it, by budget."""
    return _table(_coarse)


def early_stops() -> Iterator[Row]:
    """With 27 steps: the median gap of 5 seeds over that of whole runs, by budget."""
    return _table(_stepped)


def related() -> Iterator[Row]:
    """With a related study of 100 rows: the median gap of 5 seeds over that without it, by budget."""
    return _table(_related)
