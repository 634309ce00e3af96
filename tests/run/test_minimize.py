import io
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from jaxmoea.compiled import chunks
from tests.support import RandomSearch, assert_same, compiled_programs, parabolas

PROBLEM, SMALL = jm.Problem(parabolas, [-2, -2], [2, 2]), jm.NSGA2(10)
CALLS = []


def counted(x):
    jax.debug.callback(lambda row: CALLS.append(np.array(row)), x)
    return parabolas(x)


def test_budgets():
    for budget in (10, 50, 55):
        assert jm.minimize(PROBLEM, SMALL, key=0, max_evals=budget).n_evals == budget
    with pytest.raises(ValueError, match="max_evals must be at least 10"):
        jm.minimize(PROBLEM, SMALL, key=0, max_evals=5)


def test_front_is_sorted_distinct_and_near_the_closed_form():
    result = jm.minimize(PROBLEM, SMALL, key=0, max_evals=3000)
    x, f = result.front()
    assert isinstance(f, np.ndarray) and (np.diff(f[:, 0]) > 0).all() and result.status is jm.Status.BUDGET
    np.testing.assert_allclose(np.sqrt(f).sum(axis=1), 1, atol=0.15)
    assert len(jax.tree.map(lambda v: jnp.concatenate([v, v]) if v.ndim else v, result).front()[0]) == len(x)


def test_sweep_is_minimize_with_folded_keys():
    runs = jm.sweep(PROBLEM, SMALL, key=3, n_seeds=3, max_evals=10)
    chex.assert_shape(runs.f, (3, 10, 2))
    assert len(runs) == len(list(runs)) == 3 and len(runs[1:]) == 2 and "runs=(3,)" in repr(runs)
    solo = jm.minimize(PROBLEM, SMALL, key=jax.random.fold_in(jax.random.key(3), 2), max_evals=10)
    np.testing.assert_allclose(runs[-1].x, solo.x, atol=1e-6)
    with pytest.raises(IndexError):
        runs[3]
    with pytest.raises(ValueError, match=r"runs\[0\].front"):
        runs.front()
    with pytest.raises(TypeError, match="single run"):
        len(solo)


@pytest.mark.slow
def test_history_and_chunks_change_nothing(monkeypatch):
    plain = jm.sweep(PROBLEM, SMALL, key=0, n_seeds=3, max_evals=95)
    monkeypatch.setattr(chunks, "_CHUNK_SECONDS", 0)  # One step to a chunk.
    assert_same(jm.sweep(PROBLEM, SMALL, key=0, n_seeds=3, max_evals=95), plain)
    runs = jm.sweep(PROBLEM, SMALL, key=0, n_seeds=3, max_evals=95, history=4)
    assert runs.history.n_evals.tolist() == [[30, 50, 80, 95]] * 3
    assert_same((runs.x, runs.history.f[:, 3]), (plain.x, plain.f))
    assert_same(runs.history.x[:, 1], jm.sweep(PROBLEM, SMALL, key=0, n_seeds=3, max_evals=50).x)


def test_a_run_is_compiled_once_for_many_keys_rates_args_and_budgets(caplog):
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=3)  # Once for each problem.
    def scaled(x, args):
        return args * x[0] ** 2, (x[0] - 1) ** 2

    for i, args in enumerate((1.0, np.float32(2), jnp.asarray(3.0))):
        algorithm = jm.NSGA2(10, crossover=jm.operators.SBX(eta=[5, 9.0, jnp.float32(7)][i]))
        with jax.log_compiles():
            result = jm.minimize(jm.Problem(scaled, [0], [i + 1], args=args), algorithm, key=i, max_evals=20 + i)
        np.testing.assert_allclose(result.f[:, 0], (i + 1) * result.x[:, 0] ** 2, rtol=1e-6)
    assert compiled_programs(caplog).count("evaluate") == 1 and compiled_programs(caplog).count("tell") <= 1


def test_runs_under_jit_and_vmap_over_rates_and_bounds():
    def run(eta, upper):
        problem = jm.Problem(parabolas, [-2, -2], [upper, 2])
        return jm.sweep(problem, jm.NSGA2(10, crossover=jm.operators.SBX(eta=eta)), key=0, n_seeds=2, max_evals=205)

    runs = jax.jit(jax.vmap(run))(jnp.array([2.0, 30, 2]), jnp.array([2.0, 2, -1]))
    assert runs.f.shape == (3, 2, 10, 2) and (runs.n_evals == 205).all() and (runs.status == jm.Status.BUDGET).all()
    assert not np.array_equal(runs.x[0], runs.x[1]) and runs.x[2, ..., 0].max() <= -1 < runs.x[0, ..., 0].max()


def test_float64_with_a_float32_objective(float64):
    problem = jm.Problem(lambda x: jnp.array(parabolas(x), jnp.float32), [-2, -2], [2, 2])
    result = jm.minimize(problem, jm.NSGA2(6), key=0, max_evals=30)
    assert result.f.dtype == result.x.dtype == np.float64 and (result.x != result.x.astype(np.float32)).any()


def test_an_empty_front_warns():
    result = jm.minimize(
        jm.Problem(parabolas, [0, 0], [1, 1], constraints=lambda x: 1), RandomSearch(), key=0, max_evals=30
    )
    with pytest.warns(UserWarning, match="least violation is 1"):
        assert result.front()[1].shape == (0, 2)
    assert result.status is jm.Status.INFEASIBLE and result.mask.all()


@pytest.mark.parametrize(
    "point",
    [
        [1, 0],
        np.array([[1, 0]], np.uint8),
        np.array([1, 0], np.float16),
        pd.DataFrame({"a": [1], "b": [0]}, dtype="Int64"),
    ],
)
def test_one_start_point_in_any_form(point):
    result = jm.minimize(PROBLEM, SMALL, key=0, max_evals=10, initial=point)
    assert result.x.tolist().count([1, 0]) == 1 and len(np.unique(result.x, axis=0)) == 10


def test_more_start_points_than_members():
    points = np.column_stack([np.linspace(0.1, 0.9, 12), np.zeros(12)])
    points[[0, 5], 1] = 2
    result = jm.minimize(PROBLEM, SMALL, key=0, max_evals=12, initial=points)
    assert result.n_evals == 12
    np.testing.assert_array_equal(result.front()[0], np.delete(points, [0, 5], axis=0).astype(np.float32))


@pytest.mark.slow
def test_evaluated_start_points_are_free_and_the_archive_holds_the_best_ever_seen():
    import moocore

    known = jm.Evaluated([[0, 0], [1, 0], [2, 2]], [[-1, 9], [1, 0], [np.nan, 0]])
    CALLS.clear()
    result = jm.minimize(
        jm.Problem(counted, [-2, -2], 2), jm.NSGA2(10, n_offspring=1), key=0, max_evals=45, initial=known, archive=40
    )
    jax.effects_barrier()
    assert result.n_evals == len(CALLS) == 45 and result.n_failed == 0
    seen = np.vstack([[[-1, 9], [1, 0]], [parabolas(x) for x in CALLS]])
    np.testing.assert_allclose(result.archive.front()[1], np.unique(moocore.filter_dominated(seen), axis=0), rtol=1e-5)


def test_a_sweep_continues_a_sweep_run_by_run():
    first = jm.sweep(PROBLEM, SMALL, key=0, n_seeds=3, max_evals=200)
    second = jm.sweep(PROBLEM, RandomSearch(10), key=1, n_seeds=3, max_evals=1, initial=first)
    for old, new in zip(np.asarray(first.x), np.asarray(second.x), strict=True):
        assert len({row.tobytes() for row in new} - {row.tobytes() for row in old}) <= 1
    assert second.n_evals.tolist() == [1] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [[0.5, 0], [-2.4, 0], [np.nan, 0]]}, "rows 1, 2 lie outside"),
        ({"initial": [0, 0, 0]}, r"initial must have shape \(points, 2\)"),
        ({"initial": [[0, 0], [0]]}, "rows of equal length"),
        ({"initial": np.ma.array([0, 0], mask=[0, 1])}, "rows 0 lie outside"),
        ({"initial": jm.Evaluated([[0, 0]], [[1, 2], [3, 4]])}, r"initial.f must have shape \(1, 2\)"),
        ({"initial": np.zeros((60, 2))}, "max_evals must be at least 60"),
        ({"max_evals": 1e3}, "max_evals must be a Python int"),
        ({"history": -1}, "history must be at least 0"),
        ({"stop": jm.stop.PPR}, "stop must be a rule"),
        ({"stop": jm.stop.Target("igd", 0.1, [1, 2])}, "reference must have shape"),
        ({"checkpoint": True}, "checkpoint must be a file's path"),
        ({"problem": parabolas}, "problem must be a jm.Problem"),
        ({"algorithm": "nsga2"}, "algorithm must be one such as"),
        ({"algorithm": jm.NSGA2(10**9), "max_evals": 10**9}, r"needs about .* GiB.*Lower pop_size"),
        ({"problem": PROBLEM, "algorithm": jm.SMSEMOA(3 * 10**6), "max_evals": 10**7}, "needs about"),
    ],
)
def test_bad_calls_fail_before_any_evaluation(options, message):
    CALLS.clear()
    call = {"problem": jm.Problem(counted, [-2, -2], 2), "algorithm": SMALL, "key": 0, "max_evals": 50}
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        jm.minimize(**(call | options))
    assert not CALLS


def test_host_options_are_refused_under_a_trace():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda: jm.minimize(PROBLEM, SMALL, key=0, max_evals=20, stop=jm.stop.WallTime(1)))()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.slow
def test_progress_shows_in_a_terminal_and_not_in_a_log(monkeypatch):
    def shown(stream, **options):
        monkeypatch.setattr(sys, "stderr", stream)
        jm.minimize(PROBLEM, SMALL, key=0, max_evals=10**8, stop=jm.stop.WallTime(1.5), **options)
        return stream.getvalue()

    jm.minimize(PROBLEM, SMALL, key=0, max_evals=10**5)  # So that compilation takes none of the time below.
    assert "front=" in shown(io.StringIO(), progress=True)
    assert shown(io.StringIO()) == ""
    assert "eval/s" in shown(Terminal())
