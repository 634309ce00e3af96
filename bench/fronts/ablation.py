"""What each part of the default for thousands of evaluations adds, by taking it away."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench.fronts.coco import ODD, observed_gaps
from bench.fronts.measures import LEAST_GAP, gap
from bench.fronts.ours import our_run
from bench.fronts.outside import Outside, outside
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.algorithms.adaptive.lenient import Lenient
from jaxmoea.algorithms.adaptive.repertoire import OPERATORS
from jaxmoea.algorithms.adaptive.scouting import Scouting
from jaxmoea.algorithms.adaptive.surrogate import Surrogate
from jaxmoea.base.pytree import replace
from jaxmoea.pareto.crowding import crowding
from jaxmoea.pareto.fronts import levels
from jaxmoea.pareto.survival import best_first

_SMOOTH = ("coco f18 n10 i2", "coco f21 n10 i2", "coco f38 n10 i2", "wfg2 n24 m2", "wfg8 n14 m3", "zzj6 n30")
_HARD = ("cmo mw5", "cmo mw9", "cmo mw13", *(f"cmo lircmop{number}" for number in (1, 5, 7, 10)), "cmo dascmop1")
_N_CONSTRAINTS = 11

Change = Callable[[Any], Any]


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


def _varied(kind: type = Varied, **changes: Any) -> Change:
    def change(algorithm: Any) -> Any:
        if isinstance(algorithm, jm.Wrapper):
            return replace(algorithm, host=change(algorithm.host))
        names = "pop_size", "n_offspring", "patience", "n_initial"
        return kind(**{name: getattr(algorithm, name) for name in names} | changes)

    return change


def _unwrapped(kind: type) -> Change:
    def change(algorithm: Any) -> Any:
        return algorithm.host if isinstance(algorithm, kind) else replace(algorithm, host=change(algorithm.host))

    return change


def _without(*operators: str) -> Change:
    return _varied(_offered=tuple(float(name not in operators) for name in OPERATORS))


_OF_THE_HOST = {
    "the surrogate": _unwrapped(Surrogate),
    "survival by contribution (crowding in its place)": _varied(Crowded),
    "choice of operators by success (equal shares)": _varied(_earned_share=0.0),
    "patience": _varied(patience=0.0),
    **{f"operator: {name}": _without(name) for name in OPERATORS},
}
_FOR_CONSTRAINTS = {
    "the twin": _unwrapped(Lenient),
    "scouts": _unwrapped(Scouting),
    **{f"operator: {name}": _without(name) for name in ("whole difference", "difference of neighbours")},
}
_FOR_LONG_RUNS = {"scouts": _unwrapped(Scouting), "members beyond 100": _varied(pop_size=100)}


def _variants(problem: Outside, budget: int, changes: dict[str, Change]) -> list[jm.Algorithm]:
    """Return the default, and then what each change makes of it."""
    box = jm.BlackBox(print, problem.lower, problem.upper, problem.n_obj, problem.n_constraints)
    return [change(jm.default_algorithm(box, budget)) for change in (_varied(), *changes.values())]


def _returned_gaps(problem: Outside, budget: int, changes: dict[str, Change], n_seeds: int) -> list[list[float]]:
    return [
        [gap(problem.name, our_run(problem, algorithm, budget, seed).returned) for seed in range(n_seeds)]
        for algorithm in _variants(problem, budget, changes)
    ]


def on_smooth(name: str) -> list[list[float]]:
    """Return the gaps by variant and seed."""
    return _returned_gaps(outside(name), 10_000, _OF_THE_HOST, 3)


def on_hard(name: str) -> list[list[float]]:
    """Return the gaps by variant and seed. Constraints that always hold are added, so that problems share programs."""
    own = outside(name)

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, g = own.fn(x)
        return f, np.pad(g, ((0, 0), (0, _N_CONSTRAINTS - own.n_constraints)), constant_values=-1)

    return _returned_gaps(own._replace(fn=fn, n_constraints=_N_CONSTRAINTS), 20_000, _FOR_CONSTRAINTS, 3)


def on_coco(function: int) -> list[list[float]]:
    """Return the observer's gap by variant."""
    variants = _variants(outside(f"coco f{function} n10 i2"), 100_000, _FOR_LONG_RUNS)
    return [observed_gaps(10, 2, 100_000, algorithm, [function]) for algorithm in variants]


def of_several(work: tuple[str, Sequence[Any]]) -> list[Any]:
    """Return the gaps of several problems by the function of this name, in one process, since they share programs."""
    return [globals()[work[0]](case) for case in work[1]]


def _rows(runs: str, gaps_fn: Callable[[Any], Any], cases: Sequence[Any], changes: dict[str, Change]) -> Iterator[Row]:
    middle = len(cases) // 2
    halves = side_by_side(of_several, [(gaps_fn.__name__, half) for half in (cases[:middle], cases[middle:])])
    logs = np.log(np.maximum(np.concatenate([*halves]), LEAST_GAP))  # Problem, variant, seed.
    for label, change in zip(changes, np.moveaxis(logs[:, 1:] - logs[:, :1], 1, 0), strict=True):
        ratio, by_problem = np.exp(change.mean()), change.mean(axis=1)
        figure = f"{ratio:.2f} ± {ratio * change.std(ddof=1) / change.size**0.5:.2f}"
        worst = f"{np.exp(by_problem.max()):.1f} ({cases[by_problem.argmax()]})"
        yield {"Runs": runs, "Without": label, "Gap, times": figure, "Most missed": worst}


def parts() -> Iterator[Row]:
    """The gap without a part, over that with it: the geometric mean over problems and seeds, ± its standard error."""
    yield from _rows("No constraints, 10,000", on_smooth, _SMOOTH, _OF_THE_HOST)
    yield from _rows("Hard constraints, 20,000", on_hard, _HARD, _FOR_CONSTRAINTS)
    yield from _rows("COCO, 100,000", on_coco, ODD[::2], _FOR_LONG_RUNS)
