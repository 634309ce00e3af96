"""Whether runs on the card are as good as on the CPU, and whether the same call gives the same result."""

import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from scipy import stats

import jaxmoea as jm
from bench.gpu.processes import BITS, Case
from bench.gpu.setups import ALGORITHMS, PROBLEMS, is_rehearsal, on
from bench.report import Row
from jaxmoea.storage.identity import digest

_SIZE, _BUDGET = 40, 2400
_LINE = np.linspace([0, 1], [1, 0], 200)
_BY_OBJECTIVES = ("SMS-EMOA", "Adaptive", "PFVO", "Bayesian")  # Their kernels differ with the number of objectives.


def _same(a: Any, b: Any) -> bool:
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)


def _verdict(**holds: Any) -> Row:
    broken = [name.replace("_", " ") for name, value in holds.items() if not value]
    return {"Failed": "not " + ", ".join(broken)} if broken else {"Holds": ", ".join(holds).replace("_", " ")}


def _beside_the_cpu(sweep_fn: Callable[[], Any], front: np.ndarray, **tests: Callable[[Any], Any]) -> Iterator[Row]:
    """The card is worse if its median IGD is a tenth higher, and chance would rank its runs so once in 500 times."""
    with on("card"):
        first = jax.device_get(sweep_fn())
    yield {BITS: digest(first)}
    with on("CPU"):
        expected = jax.device_get(sweep_fn())
    card, cpu = ([moocore.igd(run.front()[1], front) for run in runs] for runs in (first, expected))
    worse = np.median(card) > 1.1 * np.median(cpu) and stats.mannwhitneyu(card, cpu, alternative="greater")[1] < 0.002
    yield {"Card's IGD": np.median(card), "CPU's IGD": np.median(cpu)}
    yield _verdict(as_good=np.isfinite(card).all() and not worse, **{name: test(first) for name, test in tests.items()})


def _sweep(problem: Any, algorithm: Any, budget: int = _BUDGET, **options: Any) -> Any:
    n_seeds = 6 if is_rehearsal() else 16  # With fewer, no ranking of the runs would count as worse.
    return jm.sweep(problem, algorithm, key=0, n_seeds=n_seeds, max_evals=budget, progress=False, **options)


def search(algorithm: str, suite: str, budget: int, batch_size: int | None = None) -> Iterator[Row]:
    problem, named = PROBLEMS[suite](), ALGORITHMS[algorithm](_SIZE)
    yield from _beside_the_cpu(lambda: _sweep(problem, named, budget, batch_size=batch_size), problem.pareto_front(500))


def constraints() -> Iterator[Row]:
    limits = {"constraints": lambda x: 1 - x[0] - x[1], "equalities": lambda x: x[2] ** 2 + x[3] ** 2 - 0.5}
    problem = jm.Problem(lambda x: x[:2], [0] * 4, 1, **limits)

    def feasible(runs: Any) -> bool:
        x = runs.x[runs.front_mask].astype(float)
        return (x[:, :2].sum(axis=1) > 1 - 1e-6).all() and (abs((x[:, 2:] ** 2).sum(axis=1) - 0.5) < 1.1e-4).all()

    yield from _beside_the_cpu(lambda: _sweep(problem, jm.NSGA2(_SIZE)), _LINE, feasible=feasible)


def mixed_variables() -> Iterator[Row]:
    def fn(d: dict[str, Any]) -> tuple[Any, Any]:
        excess = abs(d["count"] - 7) / 20 + (d["kind"] != 1) + jnp.mean(d["route"] != jnp.arange(4)) + d["mix"][0]
        return (d["width"] - 10) / 10 + excess, (20 - d["width"]) / 10 + excess

    variables = {"width": jm.Real(10, 20, step=0.1), "count": jm.Integer(1, 40), "kind": jm.Choice(["a", "b", "c"])}
    problem = jm.Problem(fn, variables=variables | {"route": jm.Permutation(4), "mix": jm.Simplex(3)})

    def on_the_steps(runs: Any) -> bool:
        widths = np.concatenate([run.front()[0]["width"] for run in runs]).astype(np.float32)
        return np.isin(widths, np.float32(np.arange(100, 201) / 10)).all()

    yield from _beside_the_cpu(lambda: _sweep(problem, jm.NSGA2(_SIZE)), _LINE, on_the_steps=on_the_steps)


def gradient() -> Iterator[Row]:
    """The front is the line f0 + f1 = a, so the volume below (1, 1) is 1 - a^2 / 2."""

    def volume(a: jax.Array) -> jax.Array:
        problem = jm.Problem(lambda x, a: x, [0, 0], 1, args=a, constraints=lambda x, a: a - x[0] - x[1])
        return _sweep(problem, jm.NSGA2(_SIZE)).hypervolume([1, 1]).mean()

    with on("card"):
        slope = float(jax.jit(jax.grad(volume))(0.6))
    yield {BITS: slope} | _verdict(the_closed_form=abs(slope + 0.6) < 0.05)


def resume() -> Iterator[Row]:
    """The objective's matrix product is one that a GPU rounds to TF32."""
    weights = np.random.default_rng(0).normal(size=(64, 64)).astype(np.float32) / 8

    def scaled(scale: float) -> Any:
        return jm.Problem(lambda x: scale * (jnp.tanh(weights @ x) @ weights)[:2] ** 2 + x[:2], [-1] * 64, 1)

    with on("card"), tempfile.TemporaryDirectory() as folder:
        options = {"algorithm": jm.NSGA2(_SIZE), "checkpoint": f"{folder}/runs.npz"}
        _sweep(scaled(1), budget=_BUDGET // 2, **options)
        as_unbroken = _same(_sweep(scaled(1), **options), _sweep(scaled(1), jm.NSGA2(_SIZE)))
        try:
            _sweep(scaled(-30), **options)
            refusal = ""
        except ValueError as error:
            refusal = str(error)
    yield _verdict(as_unbroken=as_unbroken, refused_for_another_problem="belongs to another run" in refusal)


def black_box() -> Iterator[Row]:
    box = jm.BlackBox(lambda x: (x[0] + x[1] ** 2, 1 - x[0] + x[1] ** 2), [0, -1], 1)

    def front() -> np.ndarray:
        return jm.minimize(box, key=0, max_evals=40, progress=False).front()[1]

    on_the_host = front()
    taken = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    with on("card"):
        placed = front()
    card, cpu = moocore.igd(placed, _LINE), moocore.igd(on_the_host, _LINE)
    yield {"Card's IGD": card, "CPU's IGD": cpu, BITS: digest(placed)}
    yield _verdict(as_good=card < 1.5 * cpu, off_the_card_by_default=not taken)


def moving_args() -> Iterator[Row]:
    """A `Search` under `scan` and `vmap`, judged after five changes."""
    problem = jm.problems.df1()
    stepped = jm.Search(problem, jm.NSGA2(_SIZE), max_evals=_BUDGET)

    def follow(key: jax.Array) -> Any:
        times = jnp.arange(120) // 20 / 10
        state, _ = jax.lax.scan(lambda state, time: (stepped.step(state, args=time), None), stepped.init(key), times)
        return stepped.result(state)

    yield from _beside_the_cpu(
        lambda: jax.jit(jax.vmap(follow))(jax.random.split(jax.random.key(0), 16)), problem.pareto_front(500, args=0.5)
    )


def learnt_front() -> Iterator[Row]:
    """The balanced design lies halfway between two wells."""
    wells = jm.Problem(lambda x, a: (x[0] ** 2, (x[0] - a) ** 2), [-3], [3], args=1.0)
    with on("card"):
        model = jm.learn_front(wells, key=0, max_evals=20_000, draw_args=lambda key: 1 + jax.random.uniform(key))
        design = float(model([0.5, 0.5], 1.6)[0])
    yield {BITS: design} | _verdict(the_closed_form=abs(design - 0.8) < 0.03, a_small_error=model.error < 0.01)


def network() -> Iterator[Row]:
    """300 weights between two wells, under noise."""

    def losses(weights: jax.Array, key: jax.Array) -> Any:
        noise = 0.1 * jax.random.normal(key, weights.shape)
        return jnp.mean((weights + noise) ** 2), jnp.mean((weights + noise - 1) ** 2)

    problem = jm.Problem(losses, variables=jm.Unbounded(np.full(300, -1.0), 1.0), stochastic=True)
    yield from _beside_the_cpu(lambda: _sweep(problem, jm.with_gradients()), _LINE**2 + 0.01)


def large_sets() -> Iterator[Row]:
    """Sizes at which kernels change their method, and XLA its sorts, against moocore."""
    f = np.random.default_rng(0).integers(4096, size=(17_000 if is_rehearsal() else 70_000, 3)).astype(np.float32)
    ranks = [np.unique(moocore.pareto_rank(f[:, :n]), return_inverse=True)[1] for n in (2, 3)]
    with on("card"):
        found = [jm.pareto.rank(f[:, :n]) for n in (2, 3)]
        volume = float(jm.indicators.hypervolume(f[:3000], np.float32(4096)))
    exact = moocore.hypervolume(f[:3000], ref=[4096] * 3)
    yield _verdict(the_same_ranks=_same(found, ranks), the_same_volume=abs(volume / exact - 1) < 1e-4)


def right() -> Iterator[Case]:
    """Each case on the card in three processes, one of which loads kept programs; and on the CPU.

    IGDs are medians of 16 seeds, but for the black box.
    """
    in_jax = gradient, moving_args, learnt_front, network
    for fn in (black_box, *in_jax, resume, constraints, mixed_variables, large_sets):
        yield Case({"Case": fn.__name__.replace("_", " ").capitalize()}, fn, ())
    yield Case({"Case": "Default on MW2, in rounds of 200"}, search, ("Default", "MW2", 4000, 200))
    searches = [("Default", "ZDT1, 6 variables", budget) for budget in (60, 400, 4000)]
    for name in list(ALGORITHMS)[:-1]:
        suites = ["DTLZ2, 4 variables", *["ZDT1, 6 variables"] * (name in (*_BY_OBJECTIVES, "NSGA-II"))]
        searches += [(name, suite, 40 if name == "Bayesian" else _BUDGET) for suite in suites]
    for name, suite, budget in searches:
        yield Case({"Case": f"{name} on {suite}, {budget:,} evaluations"}, search, (name, suite, budget))
