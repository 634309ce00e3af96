import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import jaxmoea as jm
from tests.blackbox import simulators
from tests.support import RandomSearch, assert_same, parabolas, start_python

SMALL = RandomSearch(10)


def run(fn=parabolas, max_evals=55, checkpoint=None, stop=None, **options):
    box = jm.BlackBox(fn, [-2, -2], [2, 2], **options)
    return jm.minimize(box, SMALL, key=0, max_evals=max_evals, checkpoint=checkpoint, stop=stop)


def recording(calls, fail_at=None, error=KeyboardInterrupt):
    def fn(x):
        if len(calls) == fail_at:
            raise error
        calls.append(x.copy())
        f, x[:] = parabolas(x), np.nan  # A function may do what it likes with its argument.
        return f

    return fn


def test_every_call_is_new_real_and_counted():
    result = run(recording(calls := []))
    assert len(np.unique(calls, axis=0)) == len(calls) == result.n_evals == 55 and np.isfinite(calls).all()
    np.testing.assert_array_equal(result.f, np.column_stack(parabolas(result.x.T)), strict=True)
    assert_same(run(lambda x: np.column_stack(parabolas(x.T)), vectorized=True), result)


def test_sweep():
    runs = jm.sweep(jm.BlackBox(parabolas, [-2, -2], [2, 2]), SMALL, key=0, n_seeds=2, max_evals=25)
    assert runs.f.shape == (2, 10, 2) and runs[1].n_evals == 25 and not np.array_equal(runs.x[0], runs.x[1])


def test_a_small_integer_space_is_exhausted_unless_the_cache_is_off():
    result = run(recording(calls := []), max_evals=500, integer=True)
    assert result.status is jm.Status.EXHAUSTED and result.n_evals == len(np.unique(calls, axis=0)) == len(calls) == 25
    assert result.front()[0].tolist() == [[0, 0], [1, 0]]
    assert run(max_evals=100, integer=True, cache=False).n_evals == 100


def test_nothing_but_repeats_stalls():
    frozen = jm.NSGA2(10, crossover=jm.operators.SBX(prob=0), mutation=jm.operators.PM(rate=0))
    result = jm.minimize(jm.BlackBox(parabolas, [-2, -2], [2, 2]), frozen, key=0, max_evals=50)
    assert result.status is jm.Status.STALLED and result.n_evals == 10


def test_constraints_and_equalities():
    result = run(lambda x: (parabolas(x), 0.5 - x[0], [x[1]]), 400, n_constraints=1, n_equalities=1, equality_tol=0.1)
    x = result.front()[0]
    assert len(x) > 3 and x[:, 0].min() >= 0.5 and abs(x[:, 1]).max() <= 0.1


def test_exceptions_are_failures_and_the_first_is_shown_once(tmp_path):
    with pytest.warns(UserWarning, match="(?s)Traceback.*mesh failed") as shown:
        result = run(simulators.crashes_on_the_left, checkpoint=tmp_path / "run")
    rows = jm.load_evaluations(tmp_path / "run")
    assert len(shown) == 1 and len(rows.x) == 55 and result.front()[0][:, 0].min() >= 0
    assert result.n_failed == np.isnan(rows.f[:, 0]).sum() == (rows.x[:, 0] < 0).sum() > 0


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_first_batch_of_failures_raises_and_poisons_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(lambda x: 1 / 0, checkpoint=tmp_path / "run")
    assert_same(run(checkpoint=tmp_path / "run"), run())


@pytest.mark.parametrize(
    ("returned", "options", "message"),
    [((1, 2, 3), {}, "Check n_obj=2"), (None, {}, "f is missing"), ((1, 2), {"n_constraints": 1}, "n_constraints=1")],
)
def test_a_wrong_return_stops_at_the_first_call(returned, options, message, tmp_path):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(lambda x: calls.append(x) or returned, checkpoint=tmp_path / "run", **options)
    assert len(calls) == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("fail_at", [3, 27])
def test_ctrl_c_keeps_all_that_is_finished(tmp_path, fail_at):
    partial = run(recording(calls := [], fail_at), checkpoint=tmp_path / "run")
    assert partial.status is jm.Status.INTERRUPTED and partial.n_evals == fail_at
    assert partial.f[partial.mask, 0].min() == min(parabolas(x)[0] for x in calls)
    assert_same(run(recording(calls), checkpoint=tmp_path / "run"), run())
    assert len(calls) == 55
    assert run(recording(calls), 70, tmp_path / "run").n_evals == len(calls) == 70


def test_wall_time_waits_for_running_evaluations():
    run()  # Compiled.
    calls = []
    with ThreadPoolExecutor(2) as pool:
        fn = recording(calls)
        result = run(lambda x: time.sleep(0.01) or fn(x), 10**6, stop=jm.stop.WallTime(0.5), executor=pool)
    assert result.status is jm.Status.STOPPED and result.n_evals == len(calls) >= 10


def test_a_process_pool_and_its_death(tmp_path):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, mp_context=context) as pool:
        assert_same(run(simulators.parabolas, executor=pool), run())
        with pytest.warns(UserWarning, match="executor"):
            partial = run(simulators.DiesLate(tmp_path / "calls"), checkpoint=tmp_path / "run", executor=pool)
    assert partial.status is jm.Status.INTERRUPTED and 10 < partial.n_evals < 55 and partial.n_failed == 0
    assert_same(run(recording(calls := []), checkpoint=tmp_path / "run"), run())
    assert len(calls) == 55 - partial.n_evals + 1  # The function is another, so one design is checked.


KILLED = """
import sys, time, jaxmoea as jm
from tests.support import RandomSearch
def slow(x):
    with open(sys.argv[1] + "/calls", "a") as file:
        file.write(x.tobytes().hex() + "\\n")
    time.sleep(0.01)
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2
jm.minimize(jm.BlackBox(slow, [-2, -2], 2), RandomSearch(10), key=0, max_evals=300, checkpoint=sys.argv[1] + "/run")
"""


@pytest.mark.slow
def test_sigkill_at_arbitrary_moments(tmp_path):
    expected, calls, rng = run(max_evals=300), tmp_path / "calls", np.random.default_rng(0)
    calls.touch()
    for mark in (4, 137, 260):
        process, deadline = start_python(KILLED, tmp_path), time.monotonic() + 300
        while len(calls.read_text().split()) < mark and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.02))
        os.kill(process.pid, signal.SIGKILL)
        process.communicate()
    assert_same(run(recording(rest := []), 300, tmp_path / "run", trust_checkpoint=True), expected)
    assert len(rest) <= 40 + 3 and 300 <= len(calls.read_text().split()) + len(rest) <= 303


def test_the_journal(tmp_path):
    path, journal = tmp_path / "run", tmp_path / "run.journal"
    run(recording([], 27), checkpoint=path)
    data = journal.read_bytes()
    for spoiled, message in (
        (data.replace(b'"id": 5,', b'"id": 6,'), "line 16 fails its checksum"),
        (data[:-1] + b"x", "its line end"),
        (b"".join(data.splitlines(keepends=True)[:5]), "of its evaluations are not in it"),
        (b"shopping list", "not a jaxmoea journal"),
    ):
        journal.write_bytes(spoiled)
        with pytest.raises(ValueError, match=message):
            run(checkpoint=path)
        assert journal.read_bytes() == spoiled
    journal.write_bytes(data[: data.rindex(b'"tell"')])  # A torn last line is dropped.
    path.unlink()  # And the journal alone is enough.
    assert len(jm.load_evaluations(journal).x) == 26
    with pytest.raises(ValueError, match=r"another run: its problem\.name"):
        run(checkpoint=path, name="other")
    with pytest.warns(UserWarning, match=r"26 evaluations in .*run\.journal\. To start afresh"):
        assert_same(run(recording(calls := []), checkpoint=path), run())
    assert len(calls) == 55 - 26
