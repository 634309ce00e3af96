"""What every algorithm promises, bare and wrapped. Each is compiled once, since all that varies is traced."""

import zlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.adaptive.climbing import Climbing
from jaxmoea.algorithms.adaptive.lenient import Lenient
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.algorithms.adaptive.scouting import Scouting
from jaxmoea.algorithms.adaptive.thinned import Thinned
from jaxmoea.algorithms.paced import Paced
from jaxmoea.base.pytree import replace
from jaxmoea.core.algorithm import propose
from jaxmoea.core.wrapper import Wrapper
from tests.support import ALGORITHMS, KEY, assert_same, compiled_programs, population, space

SIZE, BUDGET = 21, 2503
SEEN = []
LOWER, UPPER = np.array([0, -5e-4, 2.5, 1e-3, -3]), np.array([2e4, 1.5e-3, 2.5, 1e3, 12])
VARIABLES = [
    *(jm.Real(LOWER[:3], UPPER[:3]), jm.Real(1e-3, 1e3, log=True), jm.Integer(-3, 12)),
    *(jm.Choice([3, 0, 1, 5]), jm.Ordered([4, 2, 1, 0.5]), jm.Real(0, 4, step=0.5)),
    *(jm.Binary(shape=3), jm.Permutation(4), jm.Simplex(3)),
]
BEST = np.array([1, 2, 1.5, 1, 0, 1, 2, 0, 3, 1, 0.6, 0.3, 0.1])  # Of the columns after the fifth.


class SpyState(NamedTuple):
    host: object
    space: jm.Space
    n_asked: jax.Array


@jm.frozen
class Spy(Wrapper):
    """Turns every eleventh slot into padding full of `garbage`, and records the real rows in `SEEN`."""

    host: jm.Algorithm
    garbage: float = np.nan
    recording: float = 1.0

    def init(self, key, population, space):
        jax.debug.callback(SEEN.append, population)
        return SpyState(self.host.init(key, population, space), space, jnp.int32(0))

    def ask(self, key, state, progress, n_candidates=1):
        u, mask, state = self.ask_designs(key, state, progress, state.space, n_candidates)
        return (
            u,
            mask & ((state.n_asked + jnp.arange(len(u))) % 11 != 10),
            state._replace(n_asked=state.n_asked + len(u)),
        )

    def tell(self, key, state, evaluated):
        jax.lax.cond(self.recording > 0, lambda: jax.debug.callback(SEEN.append, evaluated), lambda: None)

        def spoil(field):
            real = jnp.expand_dims(evaluated.mask, range(1, field.ndim))
            return jnp.where(real, field, self.garbage) if field.dtype.kind == "f" else field

        return super().tell(key, state, jax.tree.map(spoil, evaluated))

    def inject(self, key, state, evaluated):
        """It gets what the first batch has beyond the members."""
        jax.debug.callback(SEEN.append, evaluated)
        return super().inject(key, state, evaluated)


def values(x, xp):
    """A concave front at a in [0.6, 1], b = 0, c = 10, an integer 7 and `BEST`, in odd units. A region fails."""
    a, b, c = x[..., 0] / 2e4, x[..., 1] / 2e-3, xp.log10(x[..., 3] / 10) / 6
    distance = 1 + b**2 + c**2 + xp.abs(x[..., 4] - 7) / 20
    distance += xp.sum(xp.minimum((x[..., 5:] - BEST) ** 2, 1), axis=-1) / 20
    return 1e5 * a * distance, xp.where(b > 0.5, xp.nan, -1e-3 * (1 - a**2 + distance - 1))


class Twist(NamedTuple):
    """Other forms of the problem, which all share one program."""

    least: float = 0.6
    scale: tuple[float, float] = (1.0, 1.0)
    swap: bool = False
    failure: float = np.nan
    coarse: bool = False  # The front has 17 points, each with many designs.


def objectives(x, twist):
    x = jnp.hstack(x)
    coarse = jnp.concatenate([jnp.array([jnp.ceil(x[0] / 500) * 500, 0, 0, 10, x[4]]), BEST])
    first, second = values(jnp.where(twist.coarse, coarse, x), jnp)
    f = jnp.array([first, jnp.nan_to_num(-second, nan=twist.failure)])
    return jnp.where(twist.swap, f[::-1], f) * jnp.array(twist.scale) * jnp.array([1, -1])


def constraints(x, twist):
    return 300 * (twist.least - jnp.hstack(x)[0] / 2e4)


def user_problem(twist):
    return jm.Problem(objectives, variables=VARIABLES, constraints=constraints, maximize=[False, True], args=twist)


def distance_to_the_front(f):
    """21 evenly spread points reach 0.01, and one point at best 0.19."""
    a = np.linspace(0.6, 1, 100)
    return np.hypot(f[:, 0] / 1e5 - a[:, None], f[:, 1] / -1e-3 - (1 - a[:, None] ** 2)).min(axis=1).mean()


def budget(algorithm):
    """Bayesian search has to do as well with a fraction of the evaluations. The strategy gets as many rounds."""
    if isinstance(algorithm, Wrapper):
        return budget(algorithm.host)
    return {jm.Bayesian: 203, Relay: 1503, jm.FrontES: 12_803}.get(type(algorithm), BUDGET)


def is_local(algorithm):
    """`FrontES` does not roam the box, and stays in the traps of discrete variables. `test_strategy.py` judges it."""
    return isinstance(algorithm, jm.FrontES)


def near(algorithm):
    """RM-MEDA with 21 members ends between 0.01 and 0.07 under two wrappers, as the key has it."""
    return (
        0.08
        if isinstance(algorithm, Wrapper) and isinstance(getattr(algorithm.host, "host", None), jm.RMMEDA)
        else 0.035
    )


def run(algorithm, key=0, max_evals=None, garbage=np.nan, recording=1.0, **twist):
    SEEN.clear()
    max_evals = max_evals or budget(algorithm)
    result = jm.minimize(user_problem(Twist(**twist)), Spy(algorithm, garbage, recording), key=key, max_evals=max_evals)
    jax.effects_barrier()
    rows = jax.tree.map(lambda *parts: np.concatenate(parts), *jax.device_get(SEEN))
    return jax.device_get(result), jax.tree.map(lambda field: field[rows.mask], rows)


def cases():
    yield from ((host.__name__, host(SIZE)) for host in ALGORITHMS if host is not jm.FrontES)
    yield "FrontES", jm.FrontES(SIZE, batch_size=128)
    yield "with_pfvo-with_cps-FastPGA", jm.with_pfvo(jm.with_cps(jm.FastPGA(SIZE)))
    yield "with_cps-with_pfvo-RMMEDA", jm.with_cps(jm.with_pfvo(jm.RMMEDA(SIZE)))
    yield "with_surrogate-Adaptive", jm.with_surrogate(jm.Adaptive(SIZE), n_modelled=48)
    yield "with_surrogate-with_pfvo-MOEAD", jm.with_surrogate(jm.with_pfvo(jm.MOEAD(SIZE)), 3, n_modelled=32)
    yield "Relay", Relay(jm.Bayesian(SIZE), jm.with_surrogate(jm.Adaptive(SIZE, 1), n_modelled=48), 30)
    yield "Lenient-Scouting-Thinned", Lenient(Scouting(Thinned(jm.Adaptive(30, 5, n_initial=SIZE), SIZE)))
    yield "Paced-Climbing", Paced(Climbing(jm.Adaptive(SIZE, 10, n_initial=SIZE), 4, 48), 10)
    yield "batched-MOEAD", jm.MOEAD(SIZE, batch_size=SIZE, crossover=jm.operators.DE())
    yield "batched-SMSEMOA", jm.SMSEMOA(SIZE, batch_size=3)


def marked(name, algorithm):
    slow = [] if name in ("NSGA2", "NSGA3", "RMMEDA", "Adaptive") else [pytest.mark.slow]
    return pytest.param(algorithm, id=name, marks=[pytest.mark.xdist_group(name), *slow])


@pytest.fixture(scope="module", params=[marked(*named) for named in cases()])
def case(request):
    return request.param, *run(request.param)


def test_budget_is_exact_and_failures_are_counted(case):
    algorithm, result, seen = case
    assert result.n_evals == len(seen.x) == budget(algorithm) and result.status == jm.Status.BUDGET
    assert result.n_failed == np.isnan(seen.f).any(axis=1).sum() and (result.n_failed or is_local(algorithm))


def test_every_candidate_keeps_the_bounds(case):
    x, rest = np.hsplit(case[2].x, [5])
    assert ((x >= LOWER.astype(np.float32)) & (x <= UPPER.astype(np.float32))).all() and (x[:, 2] == 2.5).all()
    assert (x[:, 4] % 1 == 0).all()
    allowed = [{0, 1, 3, 5}, {0.5, 1, 2, 4}, set(np.arange(9) / 2), {0, 1}, {0, 1}, {0, 1}]
    for column, options in zip(rest.T, allowed, strict=False):
        assert set(column) == options or (is_local(case[0]) and {column[0]} < set(column) < options)
    assert (np.sort(rest[:, 6:10]) == range(4)).all()
    assert rest[:, 10:].min() >= 0 and abs(rest[:, 10:].sum(axis=1) - 1).max() < 1e-6


def test_f_belongs_to_x(case):
    _, result, seen = case
    x = result.x[result.mask]
    assert result.x.shape == (SIZE, 18) and result.x.dtype == np.float32
    assert {row.tobytes() for row in x} <= {row.tobytes() for row in seen.x}
    np.testing.assert_allclose(
        result.f[result.mask], np.column_stack(values(x.astype(float), np)), rtol=1e-4, atol=1e-9
    )
    np.testing.assert_allclose(result.g[result.mask, 0], 300 * (0.6 - x[:, 0] / 2e4), atol=1e-3)


def keys_for(algorithm):
    """There are two traps: the stepped variable's plateau, and orders that only a swap of distant items improves.

    With its 203 evaluations, Bayesian search is caught in about a fifth of its runs, so its median needs more of them.
    """
    return range(7 if isinstance(algorithm, jm.Bayesian) else 3)


def test_defaults_solve_a_users_problem(case):
    if is_local(case[0]):
        pytest.skip("The problem has traps.")
    results = [case[1], *(run(case[0], key, recording=0.0)[0] for key in keys_for(case[0])[1:])]
    xs = [result.x[result.front_mask] for result in results]
    assert all((x[:, 0] / 2e4 >= 0.6 - 1e-6).all() for x in xs)
    assert np.median([np.sum(np.median(x, axis=0)[4:15] != [7, *BEST[:10]]) for x in xs]) == 0
    assert np.median([distance_to_the_front(result.f[result.front_mask]) for result in results]) < near(case[0])


def test_the_order_and_units_of_objectives_and_a_penalty_for_failures_change_no_quality(case):
    if is_local(case[0]):
        pytest.skip("The problem has traps.")
    rng = np.random.default_rng(zlib.crc32(type(case[0]).__name__.encode()))
    scale, failure = 2.0 ** rng.integers(-30, 30, 2), 10.0 ** rng.integers(4, 20)

    def distance(key):
        result, _ = run(case[0], key, recording=0.0, swap=True, scale=tuple(scale), failure=failure)
        assert result.n_failed == 0
        return distance_to_the_front((result.f_minimized[result.front_mask] / scale)[:, ::-1] * [1, -1])

    assert np.median([distance(key) for key in keys_for(case[0])]) < near(case[0])


def test_no_copy_is_returned_while_a_distinct_optimum_was_dropped(case):
    result, seen = run(case[0], max_evals=budget(case[0]) // 5, coarse=True)
    evaluated, returned = seen.f[seen.violation == 0], result.f_minimized[result.front_mask]
    best, distinct = (set(map(tuple, f)) for f in (moocore.filter_dominated(evaluated), returned))
    assert len(distinct) == len(returned) or best <= distinct


def test_the_key_decides_the_result_and_padding_does_not(case):
    algorithm = case[0]
    assert_same(
        *(
            run(algorithm, max_evals=budget(algorithm) // 4, garbage=value, recording=0.0)[0]
            for value in (np.nan, -1e30)
        )
    )
    assert not np.array_equal(run(algorithm, key=1, max_evals=SIZE)[1].x, case[2].x[:SIZE])


def test_nothing_feasible_and_no_second_compilation(case, caplog):
    algorithm = jax.tree.map(lambda rate: 0.9 * rate, case[0])
    with jax.log_compiles():
        result, seen = run(algorithm, key=jax.random.key(5), max_evals=100, least=3.0)
    assert not {"advance", "ask", "evaluate", "tell"} & set(compiled_programs(caplog))
    assert result.status == jm.Status.INFEASIBLE and result.n_evals == 100 and not result.front_mask.any()
    assert np.nanmin(result.violation) == seen.violation.min()


def second_batch_size(algorithm):
    """As the manual gives it. A wrapper's is its host's."""
    if isinstance(algorithm, Wrapper):
        return second_batch_size(algorithm.host)
    if isinstance(algorithm, jm.MOEADMO):
        return 3
    usual = -(-algorithm.pop_size // 5) if isinstance(algorithm, jm.Adaptive) else algorithm.pop_size
    return getattr(algorithm, "n_offspring", None) or getattr(algorithm, "batch_size", usual)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [
        pytest.param(a, id=name, marks=pytest.mark.xdist_group(f"tiny-{name}"))
        for name, a in {
            **{
                host.__name__: host(4 if host is jm.GDE3 else 2 + i % 6)
                for i, host in enumerate(ALGORITHMS)
                if host
                not in (jm.MOEAD, jm.MAEAGD, jm.Adaptive, jm.NSGA2, jm.FrontES)  # These run in a subclass, or below.
            },
            "FrontES": jm.FrontES(5, batch_size=9),
            "surrogate": jm.with_surrogate(jm.Adaptive(5, n_initial=3), n_modelled=16),
            "twin and scouts": Lenient(Scouting(jm.Adaptive(5, 4))),
            "one-offspring": jm.NSGA2(5, n_offspring=1),
            "wrapped": jm.with_cps(jm.with_pfvo(jm.NSGA2(7, n_offspring=3), min_fronts=2)),
        }.items()
    ],
)
def test_tiny_populations_in_float64_through_ask_and_tell(algorithm):
    """With three objectives, an integer variable, huge bounds, and more start points than members."""
    lower, upper = [0.5, -1e300], [30.5, 1e300]
    start = np.column_stack([np.arange(1, 10), np.linspace(-1e300, 1e300, 9)])
    options = {"integer": [True, False], "initial": start, "cache": False}
    optimizer, asked = jm.Optimizer(algorithm, lower, upper, n_obj=3, key=0, max_evals=150, **options), []

    def fn(x):
        return np.column_stack([1 + 1e-10 * x[:, 0], (x[:, 0] - 20) ** 2, abs(x[:, 1]) / 1e300])

    while sum(map(len, asked)) < 100:
        asked.append(optimizer.ask())
        optimizer.tell(asked[-1], fn(asked[-1]))
    while not optimizer.done:  # Then any number, with some always under way.
        asked.append(optimizer.ask(3))
        assert len(asked[-1]) == 3 or sum(map(len, asked)) == 150
        optimizer.tell(None, fn(optimizer.ask()[:2]), ids=optimizer.pending_ids[:2])
    x, result = np.vstack(asked), optimizer.result()
    np.testing.assert_array_equal(asked[0], start)
    assert len(x) == result.n_evals == 150 and result.x.shape == (algorithm.pop_size, 2)
    assert ((x >= lower) & (x <= upper)).all() and (x[:, 0] % 1 == 0).all() and x[:, 0].max() > 9
    assert len(asked[1]) == second_batch_size(algorithm)
    np.testing.assert_array_equal(result.f[result.mask], fn(result.x[result.mask]), strict=True)


@pytest.mark.parametrize("host", ALGORITHMS)
def test_every_host_gives_a_wrapper_its_candidates(host):
    """Wrappers know no host, so this and `inject`, above, are all that they need of one."""
    algorithm, box = host(8), space(3)
    first = population(np.ones((8, 2)), u=np.ones((8, 3)))
    state = jax.eval_shape(algorithm.init, KEY, first._replace(x=first.u), box)
    u, _, after = jax.eval_shape(lambda state: propose(algorithm, KEY, state, jnp.zeros(()), box, 4), state)
    assert u.shape[1:] == (4, 3) and jax.tree.map(np.shape, after) == jax.tree.map(np.shape, state)


@pytest.mark.parametrize("host", ALGORITHMS)
def test_one_objective_works_or_is_refused_at_once(host):
    problem = jm.Problem(lambda x: x[0] ** 2, [-1], [1])
    if host in (jm.NSGA2, jm.SPEA2, jm.SMSEMOA, jm.GDE3, jm.FastPGA, jm.Bayesian, jm.Adaptive):
        shapes = jax.eval_shape(lambda: jm.minimize(problem, host(8), key=0, max_evals=50))
        assert shapes.f.shape == (8, 1)
    else:
        with pytest.raises(ValueError, match="at least two objectives"):
            jm.minimize(problem, host(8), key=0, max_evals=50)


@pytest.mark.parametrize("host", ALGORITHMS)
def test_sizes_are_static_and_checked(host):
    assert jax.tree.structure(host()) != jax.tree.structure(replace(host(), pop_size=7))
    assert host().pop_size == 100
    for size in (0 if host is jm.Bayesian else 1, 10.0, True):
        with pytest.raises((TypeError, ValueError), match="pop_size must be"):
            host(size)
