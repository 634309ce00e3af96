"""`learn_front` against Pareto set learning as a JAX user would write it by hand."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmoea as jm
from bench.fronts.measures import describe_front, mean_row, volume
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.base.pytree import replace
from jaxmoea.core.problem import one_row
from jaxmoea.problems.fronts import simplex

_MAX_EVALS, _N_SEEDS, _RATES = 100_000, 3, (1e-2, 3e-3, 1e-3)
_BATCH, _WIDTH, _PENALTY = 32, 128, 10.0


class Case(NamedTuple):
    """With `times`, the `args` are drawn between those two, and the score is at five values that were never drawn."""

    problem: Any
    times: tuple[float, float] | None = None

    def draw(self, key: jax.Array) -> Any:
        return jax.random.uniform(key, (), float, *self.times) if self.times else None

    @property
    def scored(self) -> list[Any]:
        return np.linspace(*self.times, 11)[1::2].tolist() if self.times else [None]

    @property
    def n_points(self) -> int:
        """Both a model and the true front are scored by so many."""
        return 4000 * (self.problem.n_obj - 1) ** 2

    def front(self, args: Any) -> np.ndarray:
        return self.problem.pareto_front(self.n_points, *[args] * bool(self.times))

    def rows(self, x: jax.Array, args: Any) -> Any:
        return one_row(replace(self.problem, args=args), x, jnp.zeros(0, jnp.uint32))


def _disc() -> Any:
    """ZZJ1, whose front is pushed out by a disc about the origin."""
    plain = jm.problems.zzj1(10)

    def outside(x: jax.Array) -> jax.Array:
        return 0.65**2 - jnp.sum(Case(plain).rows(x, None).f ** 2)

    def front(size: int) -> np.ndarray:
        f = plain.pareto_front(size)
        return f * np.maximum(0.65 / np.linalg.norm(f, axis=1, keepdims=True), 1)

    return jm.problems.Benchmark(
        "disc", lambda x: Case(plain).rows(x, None).f, plain.lower, plain.upper, front, outside
    )


CASES: dict[str, Callable[[], Case]] = {
    "ZZJ2, concave": lambda: Case(jm.problems.zzj2()),
    "DTLZ7, broken": lambda: Case(jm.problems.dtlz7(n_obj=2)),
    "ZZJ4, three objectives": lambda: Case(jm.problems.zzj4()),
    "LZ5, a winding set": lambda: Case(jm.problems.lz5()),
    "ZZJ1 outside a disc, a constraint": lambda: Case(_disc()),
    "DF8, unseen args": lambda: Case(jm.problems.df8(), (0.0, 1.0)),
}


def by_hand(case: Case, key: jax.Array, rate: jax.Array) -> Callable[..., jax.Array]:
    """Return a network trained by Adam on the smooth Tchebycheff loss. It is told the true ideal point and ranges."""
    problem, known = case.problem, np.vstack([case.front(args) for args in case.scored])
    sizes, (key_first, key_train) = (
        [problem.n_obj + bool(case.times), _WIDTH, _WIDTH, problem.n_var],
        jax.random.split(key),
    )
    keys = jax.random.split(key_first, 3)
    layers = [
        (jax.random.normal(k, (a, b)) / a**0.5, jnp.zeros(b)) for k, a, b in zip(keys, sizes, sizes[1:], strict=False)
    ]

    def design(layers: Any, p: jax.Array, args: Any) -> jax.Array:
        values = p if args is None else jnp.append(p, args)
        for weights, bias in layers[:-1]:
            values = jax.nn.relu(values @ weights + bias)
        return problem.lower + (problem.upper - problem.lower) * jax.nn.sigmoid(values @ layers[-1][0] + layers[-1][1])

    def loss(layers: Any, key: jax.Array) -> jax.Array:
        key_p, key_args = jax.random.split(key)
        p, args = jax.random.dirichlet(key_p, jnp.ones(problem.n_obj)), case.draw(key_args)
        row, span = case.rows(design(layers, p, args), args), np.ptp(known, axis=0)
        cost = jm.pareto.smooth_tchebycheff(row.f, p, known.min(axis=0) - 0.05 * span, span)
        return cost + _PENALTY * jnp.sum(jnp.maximum(row.g, 0))

    def step(carry: Any, keys: jax.Array) -> Any:
        gradient = jax.grad(lambda layers: jnp.mean(jax.vmap(loss, (None, 0))(layers, keys)))(carry[0])
        update, memory = optax.adam(rate).update(jax.tree.map(jnp.nan_to_num, gradient), carry[1])
        return (optax.apply_updates(carry[0], update), memory), None

    keys = jax.random.split(key_train, (_MAX_EVALS // _BATCH, _BATCH))
    layers = jax.lax.scan(step, (layers, optax.adam(rate).init(layers)), keys)[0][0]
    return jax.vmap(lambda p, args: design(layers, p, args), (0, None))


def _designs(case: Case, model: Callable[..., jax.Array]) -> list[Any]:
    p = jnp.asarray(simplex(case.n_points, case.problem.n_obj))
    return [jax.vmap(case.rows, (0, None))(model(p, args), args and jnp.float32(args)) for args in case.scored]


def _gap(case: Case, found: list[Any]) -> float:
    """Only feasible designs count."""
    gaps = []
    for args, rows in zip(case.scored, jax.device_get(found), strict=True):
        best = describe_front(case.front(args))
        gaps.append(1 - volume(rows.f[(rows.g <= 0).all(axis=1)], best["ideal"], best["nadir"]) / best["hypervolume"])
    return max(float(np.mean(gaps)), 1e-4)


def theirs(case: Case) -> list[float]:
    """Return the median gap at each rate."""
    run_fn = jax.jit(lambda seed, rate: _designs(case, by_hand(case, jax.random.key(seed), rate)))
    return [float(np.median([_gap(case, run_fn(seed, rate)) for seed in range(_N_SEEDS)])) for rate in _RATES]


def ours(case: Case, max_evals: int = _MAX_EVALS) -> list[float]:
    """Return the median gap and `error`."""
    options: Any = {"max_evals": max_evals, "draw_args": case.draw if case.times else None}
    models = [jm.learn_front(case.problem, key=seed, **options) for seed in range(_N_SEEDS)]
    rows_fn = jax.jit(lambda model: _designs(case, model))
    return np.median([(_gap(case, rows_fn(model)), model.error) for model in models], axis=0).tolist()


def _measured(name: str) -> list[float]:
    case = CASES[name]()
    return [min(theirs(case)), *ours(case), *ours(case, 1000)]


def learnt() -> Iterator[Row]:
    """Gaps after 100,000 evaluations, by medians of 3 seeds. The network by hand gets the best of three rates.

    It also knows the true front's ranges. The last two columns are of a budget that is far too small.
    """
    rows = []
    for name, (hand, gap, error, *starved) in zip(CASES, side_by_side(_measured, CASES), strict=True):
        rows.append({"Problem": name, "learn_front": gap, "By hand": hand, "Ratio": gap / hand, "error": error})
        rows[-1] |= dict(zip(("Gap after 1,000", "error after 1,000"), starved, strict=True))
        yield rows[-1]
    yield mean_row(rows)


def _misled(name: str) -> list[float]:
    return ours(Case(getattr(jm.problems, name.lower())()))


def learnt_valleys() -> Iterator[Row]:
    """Problems with many valleys, on which a local search should fail. Medians of 3 seeds, with 100,000 evaluations."""
    names = ["DTLZ3", "WFG5", "WFG9", "ZZJ9", "ZZJ10", "LZ8"]
    for name, (gap, error) in zip(names, side_by_side(_misled, names), strict=True):
        yield {"Problem": name, "Gap": gap, "error": error}
