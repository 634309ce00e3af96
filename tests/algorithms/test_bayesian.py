"""What `Bayesian` promises beyond the contract. Cases share their shapes where they can, to compile little."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("optimized")
on_black_boxes, compiled = pytest.mark.xdist_group("bayesian-box"), pytest.mark.xdist_group("bayesian-compiled")
SMALL = jm.Bayesian(n_modelled=63)
BEST = 1.21 - 1 / 6
"""The hypervolume of `parabolas` at (1.1, 1.1): its front is sqrt(f0) + sqrt(f1) = 1."""


def parabolas(x):
    distance = (x[1] - 0.3) ** 2 + (x[2] - 0.6) ** 2
    return x[0] ** 2 + distance, (x[0] - 1) ** 2 + distance


def share(x):
    return moocore.hypervolume(np.column_stack(parabolas(np.asarray(x, float).T)), [1.1, 1.1]) / BEST


def run(fn, algorithm=SMALL, max_evals=40, key=0, checkpoint=None, initial=None, **options):
    """Return the result on a black box without a cache, and every design that it was called with."""
    seen = []
    box = jm.BlackBox(lambda x: (seen.append(x), fn(x))[1], [-1] * 3, 2, cache=False, **options)
    result = jm.minimize(box, algorithm, key=key, max_evals=max_evals, checkpoint=checkpoint, initial=initial)
    seen = np.reshape(seen, (-1, 3))
    assert ((seen >= -1) & (seen <= 2)).all() and len(np.unique(seen, axis=0)) == len(seen)
    return result, seen


@on_black_boxes
def test_forty_evaluations_nearly_reach_the_front_and_all_of_it_is_returned():
    result, x = run(parabolas)
    assert len(x) == result.n_evals == 40 and share(x) > 0.98  # 35 evenly spread points reach 0.99.
    paid_for = x[moocore.is_nondominated(np.column_stack(parabolas(x.T)))]
    np.testing.assert_array_equal(np.unique(result.front()[0], axis=0), np.unique(paid_for, axis=0))


@on_black_boxes
@pytest.mark.parametrize("failure", [np.nan, (1e12, 1e12), "raise"])
@pytest.mark.slow
def test_it_keeps_away_from_failures_and_penalties(failure):
    def fn(x):
        if x[0] <= 0.6:
            return parabolas(x)
        return 1 / 0 if failure == "raise" else failure

    with pytest.warns(UserWarning, match="ZeroDivision") if failure == "raise" else np.errstate():
        runs = [run(fn, max_evals=60, key=key)[1] for key in range(8)]
    # The models of the objectives alone would ask for the missing part of the front every time.
    reachable = share(np.column_stack([np.linspace(0, 0.6, 1000), [[0.3, 0.6]] * 1000]))
    assert np.mean([x[20:, 0] > 0.6 for x in runs]) < 0.4  # One run has from 0.1 to 0.55.
    assert np.median([share(x[x[:, 0] <= 0.6]) for x in runs]) > 0.96 * reachable


@on_black_boxes
def test_noisy_values():
    rng = np.random.default_rng(0)
    assert share(run(lambda x: parabolas(x) + 0.05 * rng.normal(size=2), max_evals=60)[0].front()[0]) > 0.9


@on_black_boxes
@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_first_batch_may_raise_but_a_broken_function_is_reported():
    calls = iter(range(100))
    result, x = run(lambda x: parabolas(x) if next(calls) >= 12 else 1 / 0)
    assert result.n_failed == 12 and share(x[12:]) > 0.8
    for budget, n_calls in ((40, 20), (7, 7)):
        with pytest.raises(ZeroDivisionError, match=f"every evaluation failed, {n_calls} in all"):
            run(lambda x: 1 / 0, max_evals=budget)


@on_black_boxes
def test_any_budget_works_and_can_be_extended(tmp_path):
    for spent, budget in ((0, 1), (1, 3), (3, 30)):
        result, x = run(parabolas, max_evals=budget, checkpoint=tmp_path / "run")
        assert (len(x), result.n_evals, result.n_failed, result.mask.sum()) == (budget - spent, budget, 0, budget)
    assert share(result.front()[0]) > 0.96


@on_black_boxes
def test_a_saved_optimizer_goes_on_as_if_nothing_had_happened(tmp_path):
    optimizer = jm.Optimizer(SMALL, [-1] * 3, 2, max_evals=12, cache=False)
    assert optimizer.ask().shape == (5, 3) and not optimizer.result().mask.any()
    while not optimizer.done:
        optimizer.tell(optimizer.ask(), np.column_stack(parabolas(optimizer.ask().T)))
        optimizer.save(tmp_path / "lab")
        optimizer = jm.Optimizer.load(tmp_path / "lab")
    assert_same(optimizer.result(), run(parabolas, max_evals=12)[0])


@pytest.mark.slow
@on_black_boxes
def test_a_stop_rule_is_checked_after_every_evaluation():
    f = np.column_stack(parabolas(run(parabolas)[1].T))
    volumes = [moocore.hypervolume(f[:n], [1.1, 1.1]) for n in range(1, 41)]
    rule = jm.stop.Target("hypervolume", 0.9 * BEST, [1.1, 1.1])
    result = jm.minimize(jm.BlackBox(parabolas, [-1] * 3, 2), SMALL, key=0, max_evals=40, stop=rule)
    assert result.status == jm.Status.STOPPED and result.n_evals == np.searchsorted(volumes, 0.9 * BEST) + 1 < 20


@pytest.mark.slow
@pytest.mark.xdist_group("bayesian-warm")
def test_a_long_warm_start_is_used_at_once_and_batches_spread():
    x = np.repeat(np.random.default_rng(0).uniform(-1, 2, (150, 3)), 2, axis=0)
    known = jm.Evaluated(x, np.column_stack(parabolas(x.T)))
    result, new = run(parabolas, jm.Bayesian(8, batch_size=6, n_modelled=47), max_evals=12, initial=known)
    assert share(x) < 0.9 and share(new[:6]) > 0.9 and share(new) > 0.95
    everything = np.column_stack(parabolas(np.vstack([x, new]).T))
    assert len(result.front()[1]) == 8 and set(map(tuple, result.f)) <= set(
        map(tuple, moocore.filter_dominated(everything))
    )


@pytest.mark.slow
@pytest.mark.xdist_group("bayesian-constraints")
def test_a_thin_feasible_set_is_found():
    def fn(x):
        return parabolas(x), [(x[2] - 0.6) ** 2 - 1e-3], [x[1] - 0.3 - 0.1 * x[0] ** 2]

    result, x = run(fn, max_evals=50, n_constraints=1, n_equalities=1)
    assert result.status == jm.Status.BUDGET and share(result.front()[0]) > 0.95
    assert not any(fn(row)[1][0] <= 0 and abs(fn(row)[2][0]) <= 1e-4 for row in x[:5])


HARD = {
    "plain": (1, 1, 0, np.inf, 9),
    "constant": (0, 0, 0, np.inf, 9),
    "one constant": (0, 1, 0, np.inf, 9),
    "far scales": (1e-9, 1e12, 0, np.inf, 9),
    "a penalty": (1, 1, 1e30, 0.6, 9),
    "all fail": (1, 1, np.nan, -9, 9),
    "none feasible": (1, 1, 0, np.inf, -9),
}


def has_spread_out(x, _):
    """With nothing to learn, it should not settle. Uniform designs deviate by 0.87, and a search that does by 0.3."""
    return x.std(axis=0).min() > 0.4


HAS_DONE_WELL = {
    "plain": lambda x, _: share(x) > 0.97,
    "constant": has_spread_out,
    "one constant": lambda _, run: np.nanmin(run.f[:, 1]) < 0.01,
    "far scales": lambda x, _: share(x) > 0.97,
    "a penalty": lambda x, _: share(x) > 0.85,
    "all fail": has_spread_out,
    "none feasible": lambda _, run: np.nanmin(run.violation) < 8.01,
}


def hard(x, args):
    return jnp.where(x[0] > args[3], args[2], args[:2] * jnp.array(parabolas(x)))


def limit(x, args):
    return x[1] - args[4]


@pytest.mark.slow
@compiled
@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("name", HARD)
def test_hard_values_in_a_sweep(name, precision):
    """A NaN proposal would be evaluated as such, and a masked one would not be charged."""
    with jax.enable_x64(precision == "float64"):
        problem = jm.Problem(hard, [-1] * 3, 2, args=np.array(HARD[name], precision), constraints=limit)
        runs = jax.device_get(jm.sweep(problem, SMALL, key=0, n_seeds=2, max_evals=35, initial=[[0.5] * 3] * 2))
    assert runs.x.dtype == precision and (runs.n_evals == 35).all() and (runs.mask.sum(axis=1) == 35).all()
    for one in runs:
        x = one.x[one.mask]
        assert np.isfinite(x).all() and len(np.unique(x, axis=0)) == 34  # The start point came twice.
        assert (one.status == jm.Status.INFEASIBLE) == (name in ("all fail", "none feasible"))
        assert HAS_DONE_WELL[name](x, one)


@pytest.mark.slow
@pytest.mark.xdist_group("bayesian-integers")
def test_an_integer_space_is_used_up_without_a_repeat():
    """The compiled driver has no cache, and the models forget, so this is the search's own record."""
    problem = jm.Problem(lambda x: (x[0] - 2) ** 2 + x[1], [0, 1], [7, 5], integer=True)
    algorithm = jm.Bayesian(batch_size=3, n_initial=20, n_modelled=15)
    result = jm.minimize(problem, algorithm, key=0, max_evals=100)
    assert result.status == jm.Status.EXHAUSTED and result.n_evals == 40 == len(np.unique(result.x[:40], axis=0))
    assert result.front()[0].tolist() == [[2, 1]]


@pytest.mark.slow
@pytest.mark.xdist_group("bayesian-many")
def test_ten_objectives():
    """The Pareto set is the polygon that the ten targets span, which is an eighth of the box."""
    targets = np.column_stack([np.cos(np.arange(10) * np.pi / 5), np.sin(np.arange(10) * np.pi / 5)])
    box = jm.BlackBox(lambda x: ((x - targets) ** 2).sum(axis=1), [-2, -2], 3, n_obj=10)
    x = jm.minimize(box, jm.Bayesian(n_modelled=31), key=0, max_evals=30).x[:30]
    assert (np.hypot(*x.T) < 1.1).sum() >= 15


@pytest.mark.parametrize("name", ["pop_size", "batch_size", "n_initial", "n_modelled"])
def test_sizes_are_checked(name):
    for size in (0, 10.0, True):
        with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
            jm.Bayesian(**{name: size})
