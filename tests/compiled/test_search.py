"""`Search`, against `minimize` and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxmoea as jm
from bench.gpu.counting import count
from jaxmoea.compilation.placement import forms_for
from tests.algorithms.test_contract import cases
from tests.support import EVERY_KIND, RandomSearch, assert_same

slow = pytest.mark.slow


def bowls(x, centre):
    """Its Pareto set is the line on which all variables but the first are at the centre."""
    away = jnp.sum((x[1:] - centre) ** 2)
    return x[0] + away + centre, 1 - x[0] + away


BOWLS = jm.Problem(bowls, [0] * 3, 1, args=0.2)
BOX = {"variables": jm.Real([0] * 3, 1)}


def stepped(search, key, n_steps=None, args=None):
    return lax.scan(lambda state, own: (search.step(state, own), None), search.init(key), args, n_steps)[0]


def told(search, key, n_asks, fn=lambda x: (bowls(x, 0.2),), **options):
    def step(state, _):
        designs, state = search.ask(state)
        return search.tell(state, *jax.vmap(fn)(designs)), designs

    return lax.scan(step, search.init(key, **options), length=n_asks)


def test_steps_and_asks_are_the_run_of_minimize():
    wanted = jm.minimize(BOWLS, RandomSearch(), key=3, max_evals=60)
    search, asking = (
        jm.Search(BOWLS, RandomSearch(), max_evals=60),
        jm.Search(None, RandomSearch(), max_evals=60, **BOX),
    )
    for result in (search.result(stepped(search, 3, 9)), asking.result(told(asking, 3, 10)[0])):
        np.testing.assert_allclose(result.x, wanted.x, atol=1e-6)
        assert result.n_evals == 60 and result.status == jm.Status.BUDGET


@jm.frozen
class Watching(jm.Wrapper):
    """It asks for 4 designs, of which one is padding, and each holds the progress."""

    def ask(self, key, state, progress, n_candidates=1):
        return jnp.full((4, 1, 3), progress).at[1].set(np.nan), np.array([True, False, True, True]), state

    def tell(self, key, state, evaluated):
        return self.host.tell(key, state, evaluated)


def test_the_first_batch_spans_asks_and_the_caller_owns_the_loop():
    search = jm.Search(None, Watching(RandomSearch()), max_evals=12, **BOX)
    state, designs = told(search, 0, 6)
    assert search.batch_size == 4 and len(np.unique(designs[:2].reshape(8, 3), axis=0)) == 6
    np.testing.assert_allclose(designs[2:, :, 0], np.repeat([[0.5], [0.75], [1], [1]], 4, axis=1))
    assert state.n_evals == 6 + 4 * 3
    early = search.result(told(search, 0, 1)[0])
    assert early.n_evals == early.mask.sum() == 4 and "running" in repr(early)


def test_start_points_come_first_and_known_ones_are_free():
    search, x = jm.Search(None, RandomSearch(), max_evals=12, **BOX), np.full((6, 3), 0.2)
    np.testing.assert_allclose(search.ask(search.init(0, initial=x[:2]))[0][:2], x[:2])
    state, _ = told(search, 0, 1, initial=jm.Evaluated(x, -np.ones((6, 2))))
    assert state.n_evals == 6 and (search.result(state).f == -1).all()


def test_values_in_the_users_signs_by_name_with_constraints_and_failures():
    search = jm.Search(None, RandomSearch(), max_evals=60, objectives={"a": "min", "b": "max"}, n_constraints=1, **BOX)

    def fn(x):
        return {"b": jnp.where(x[1] > 0.8, np.nan, x[1]), "a": x[0]}, 0.5 - x[2]

    state, designs = told(search, 0, 10, fn)
    result = search.result(state)
    assert result.n_failed == np.sum(designs[..., 1] > 0.8) > 0 and (result.x[:, 2] >= 0.5).all()
    np.testing.assert_array_equal(result.f, result.x[:, :2])
    assert (result.x[:, 1] - result.x[:, 0] > 0).all()


@slow
def test_moved_args_count_and_leave_no_old_value_and_have_a_derivative():
    search = jm.Search(BOWLS, RandomSearch(), max_evals=60)
    before = stepped(search, 0, 3)
    assert_same(search.step(before, args=0.2).run, search.step(before).run)
    after = search.step(search.step(before, args=0.9))
    result = search.result(after)
    assert after.args == np.float32(0.9) and after.n_evals >= before.n_evals + 6 + 2 * 6
    np.testing.assert_allclose(result.f, np.transpose(jax.vmap(bowls, (0, None))(result.x, 0.9)), rtol=1e-6)
    slope = jax.grad(lambda centre: search.result(search.step(search.step(before, args=centre))).f[0, 0])(0.9)
    np.testing.assert_allclose(slope, 1 - 2 * np.sum(result.x[0, 1:] - 0.9), rtol=1e-5)


@slow
def test_a_forecast_follows_a_steady_drift_at_once(optimized):
    search = jm.Search(jm.Problem(bowls, [0] * 9, 1, args=0.2), jm.Adaptive(40), max_evals=9000)
    state = stepped(search, 0, args=np.repeat(np.float32([0.2, 0.35]), 500))
    for centre, kept in ((0.5, 0.15), (0.05, 0.3)):  # On, and back.
        x = search.result(search.step(state, args=centre)).front()[0]
        assert np.median(abs(x[:, 1:] - centre)) < kept / 5


@slow
def test_lanes_move_by_themselves():
    search, args = jm.Search(BOWLS, RandomSearch(), max_evals=60), np.float32([[0.2] * 4, [0.2, 0.2, 0.6, 0.6]])
    both = search.result(jax.vmap(lambda own: stepped(search, 1, args=own))(args))
    for result, own in zip(both, args, strict=True):
        alone = search.result(stepped(search, 1, args=own))
        np.testing.assert_allclose(result.f, alone.f, rtol=1e-5)
        assert result.n_evals == alone.n_evals


def further():
    yield "gradients", jm.with_gradients(jm.NSGA2(12), n_walkers=4, n_steps=4)
    yield "resampling", jm.with_resampling(jm.NSGA2(12), n_remembered=48)
    yield "panel", jm.with_resampling(jm.FrontES(12, 16))


@slow
@pytest.mark.parametrize(("name", "algorithm"), [*cases(), *further()], ids=lambda value: str(value)[:30].split("(")[0])
def test_every_algorithm_steps_past_its_plan_and_moves(name, algorithm):
    """Each value belongs to the latest args, by which all objectives are 10 worse."""
    problem = jm.Problem(lambda x, shift: jnp.stack(bowls(x, 0.2)) + shift, [0] * 3, 1, args=0.0)
    search = jm.Search(problem, algorithm, max_evals=3000 if name == "FrontES" else 140)
    result = search.result(stepped(search, 0, args=np.repeat(np.float32([0, 10]), 12)))
    x, f = result.front()
    np.testing.assert_allclose(f, np.transpose(jax.vmap(bowls, (0, None))(x, 0.2)) + 10, atol=0.02)
    assert np.min(f.sum(axis=1)) < 21.25


@slow
@pytest.mark.parametrize("options", [{}, {"batch_size": 7}, {"noisy": True, "max_evals": 4000}], ids=str)
def test_the_default_asks_for_valid_designs_of_every_kind(options):
    def fn(design):
        return (design["rate"] + design["route"][0], design["mix"][0] - design["layers"]), design["width"] - 11

    search = jm.Search(variables=EVERY_KIND, n_constraints=1, **{"max_evals": 40} | options)
    state, designs = told(search, 0, 30, fn)
    assert search.batch_size == options.get("batch_size", search.batch_size) == designs["rate"].shape[1]
    assert (np.sort(designs["route"]) == np.arange(4)).all() and np.allclose(designs["mix"].sum(axis=-1), 1)
    result = search.result(state)
    assert (result.front()[0]["width"] <= 11).all() and (result.f_error is not None) == ("noisy" in options)
    assert result.front()[1][:, 1].min() < -7


@slow
def test_it_waits_no_more_than_a_sweep():
    algorithm, keys = jm.NSGA2(16), jax.random.split(jax.random.key(0), 2)
    search = jm.Search(BOWLS, algorithm, max_evals=96)
    with forms_for("gpu"):
        ours = count(jax.vmap(lambda key: search.result(stepped(search, key, 5)).f), keys)
        swept = count(jax.vmap(lambda key: jm.minimize(BOWLS, algorithm, key=key, max_evals=96).f), keys)
    assert ours.waits.total() <= swept.waits.total()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, a: s.step(s.init(0), args=np.ones(2)), r"args must have .* shape \(\) where this has .* \(2,\)"),
        (lambda s, a: s.step(s.init(0), args={"t": 1.0}), r"args must have .* args\['t'\]"),
        (lambda s, a: s.step((s.init(0),)), "state must come from"),
        (lambda s, a: s.ask(s.init(0)), "call step"),
        (lambda s, a: a.step(a.init(0)), "step needs a problem"),
        (lambda s, a: a.tell(a.ask(a.init(0))[1], np.ones((2, 6))), r"f must have the shape \(6, 2\)"),
        (lambda s, a: a.tell(a.ask(a.init(0))[1], np.ones((6, 2)), np.ones(6)), "g must .* n_constraints="),
        (lambda s, a: jm.Search(None, jm.with_gradients(), max_evals=99, **BOX), "algorithm .* needs a problem"),
        (lambda s, a: jm.Search(BOWLS, max_evals=99, **BOX), "problem has its own variables"),
        (lambda s, a: jm.Search(max_evals=99), "needs a jm.Problem, or else variables="),
    ],
)
def test_bad_input_is_named_while_tracing(call, message):
    searches = jm.Search(BOWLS, RandomSearch(), max_evals=60), jm.Search(None, RandomSearch(), max_evals=60, **BOX)
    with pytest.raises((TypeError, ValueError), match=message):
        jax.eval_shape(call, *searches)


def test_values_are_told_once_and_fractions_never_become_whole_args():
    search = jm.Search(None, RandomSearch(), max_evals=60, **BOX)
    with pytest.raises(ValueError, match="Give tell the state that ask returned"):
        search.tell(search.init(0), np.ones((6, 2)))
    assert jax.jit(search.tell)(search.init(0), np.ones((6, 2))).n_evals == 0
    search = jm.Search(jm.Problem(bowls, [0] * 3, 1, args=0), RandomSearch(), max_evals=60)
    with pytest.raises(TypeError, match=r"args=0\.0 for args=0"):
        jax.eval_shape(lambda: search.step(search.init(0), args=0.5))
