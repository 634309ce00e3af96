"""What gradients give a search: Newton steps onto equalities, and `with_gradients`."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import stats

import jaxmoea as jm
from bench.fronts.kinds import efficient_frontier, median_shares, our_fronts
from bench.fronts.measures import describe_front, volume
from bench.measuring import peak_gib, side_by_side
from bench.report import Row

_SEEDS, _BUDGET = 10, 20_000
_DESCENDING = jm.with_gradients(jm.NSGA2())
_LARGE = {
    "ZZJ2": (jm.problems.zzj2, 1000, _SEEDS),
    "ZZJ6": (jm.problems.zzj6, 1000, _SEEDS),
    "ZDT4": (jm.problems.zdt4, 10, 30),
}


def _with_equalities(name: str, **options: Any) -> tuple[jm.Problem, np.ndarray]:
    if name == "Portfolio":
        from examples.portfolio import COVARIANCE, RETURNS

        def outcome(x: jax.Array) -> Any:
            return jnp.sqrt(x @ COVARIANCE @ x), -x @ RETURNS

        problem = jm.Problem(outcome, [0] * 8, 1, equalities=lambda x: x.sum() - 1, **options)
        return problem, efficient_frontier(RETURNS, COVARIANCE)

    def curves(x: jax.Array) -> Any:
        return jnp.sum(x[:3] ** 2) - 1, x[2] - x[0] * x[1] - (x[3] - 0.3) ** 2

    # On a sphere and a saddle, x1^2 = (1 - x0^2) / (1 + x0^2) at best.
    t = np.linspace(0, 1, 5000)
    problem = jm.Problem(lambda x: -x[:2], [0] * 4, 1.5, equalities=curves, **options)
    return problem, -np.column_stack([t, np.sqrt((1 - t**2) / (1 + t**2))])


def repaired_or_not(name: str) -> Row:
    """Return one row of `equalities`."""
    (problem, best), plain = _with_equalities(name), _with_equalities(name, repair=None)[0]
    contenders = {
        "NSGA2, no repair": (plain, jm.NSGA2()),
        "NSGA2": (problem, jm.NSGA2()),
        "Default": (problem, None),
        "with_gradients": (problem, _DESCENDING),
    }
    shares = median_shares([our_fronts(*pair, 10_000, _SEEDS) for pair in contenders.values()], best)
    return {"Problem": name, **dict(zip(contenders, shares, strict=True))}


def equalities() -> Iterator[Row]:
    """Problems with equalities, after 10,000 evaluations: the median hypervolume, over that of the closed form."""
    yield from side_by_side(repaired_or_not, ("Portfolio", "Two curved equalities"))


def beside_the_host(name: str) -> Row:
    """Return one row of `gradient_steps`."""
    factory, n_var, n_seeds = _LARGE[name]
    problem, row = factory(n_var), {"Problem": name, "Variables": n_var}
    known, shares = describe_front(np.asarray(problem.pareto_front(5000), float)), []
    for label, algorithm in (("NSGA2", jm.NSGA2()), ("with_gradients", _DESCENDING)):
        fronts = our_fronts(problem, algorithm, _BUDGET, n_seeds)
        shares.append([volume(front, known["ideal"], known["nadir"]) / known["hypervolume"] for front in fronts])
        row |= {label: float(np.median(shares[-1])), f"{label}, least": min(shares[-1])}
    return row | {"p": float(stats.mannwhitneyu(*shares).pvalue)}


def gradient_steps() -> Iterator[Row]:
    """The hypervolume after 20,000 evaluations, over the true front's: the median and the least of the seeds."""
    yield from side_by_side(beside_the_host, _LARGE)


def _adam_fronts(n_runs: int, rate: float) -> list[np.ndarray]:
    """Return the last losses of runs on evenly spread weighted sums, from the usual start, with a rate that fades."""
    from examples.network import SHAPES, losses

    optimizer = optax.adam(optax.cosine_decay_schedule(rate, _BUDGET // n_runs))

    def train(key: jax.Array, share: jax.Array) -> jax.Array:
        def step(_: int, carry: Any) -> Any:
            slopes = jax.grad(lambda weights: jnp.array(losses(weights)) @ jnp.array([share, 1 - share]))(carry[0])
            updates, state = optimizer.update(slopes, carry[1])
            return optax.apply_updates(carry[0], updates), state

        keys = dict(zip(SHAPES, jax.random.split(key, len(SHAPES)), strict=True))
        start = {name: jax.random.normal(keys[name], shape) / shape[0] ** 0.5 for name, shape in SHAPES.items()}
        return jnp.array(losses(jax.lax.fori_loop(0, _BUDGET // n_runs, step, (start, optimizer.init(start)))[0]))

    run = jax.jit(functools.partial(jax.vmap(train), share=jnp.linspace(0, 1, n_runs)))
    return [np.asarray(run(jax.random.split(jax.random.key(seed), n_runs)), float) for seed in range(_SEEDS)]


def network_fronts(contender: str) -> list[list[list[list[float]]]]:
    """Return the fronts of each of a contender's settings, by seed."""
    from examples.network import problem

    if contender == "Adam":
        settings = [_adam_fronts(*pair) for pair in itertools.product((100, 20), (0.01, 0.03, 0.1))]
    else:
        algorithms = jm.NSGA2(), _DESCENDING, jm.with_gradients(jm.Adaptive())
        settings = [our_fronts(problem, algorithm, _BUDGET, _SEEDS) for algorithm in algorithms]
    return [[front.tolist() for front in fronts] for fronts in settings]


def network() -> Iterator[Row]:
    """The network of the examples: the median gap to the closed form. Adam has the best of three rates."""
    from examples.network import TARGETS

    # The best output for a weighted sum is that blend of the targets.
    t, apart = np.linspace(0, 1, 5000), float(jnp.mean((TARGETS[0] - TARGETS[1]) ** 2))
    settings = itertools.chain(*side_by_side(network_fronts, ("ours", "Adam")))
    best = apart * np.column_stack([t**2, (1 - t) ** 2])
    gaps = [1 - share for share in median_shares([list(map(np.array, fronts)) for fronts in settings], best)]
    ours = dict(zip(("NSGA2", "with_gradients(NSGA2())", "with_gradients(Adaptive())"), gaps[:3], strict=True))
    yield ours | {"100 Adam runs": min(gaps[3:6]), "20 Adam runs": min(gaps[6:])}


def memory_at(n_var: int) -> Row:
    """Return one row of `gradient_memory`."""
    problem = jm.problems.zzj2(n_var)
    program = jax.jit(lambda key: jm.minimize(problem, _DESCENDING, key=key, max_evals=3000).f).lower(jax.random.key(0))
    compiled = program.compile()
    compiled(jax.random.key(0)).block_until_ready()
    buffers = compiled.memory_analysis().temp_size_in_bytes / 2**20
    return {"Variables": n_var, "The run's buffers, MiB": buffers, "The whole process, GiB": peak_gib()}


def gradient_memory() -> Iterator[Row]:
    """The memory of `with_gradients(NSGA2())` on ZZJ2."""
    yield from side_by_side(memory_at, (1000, 10_000))
