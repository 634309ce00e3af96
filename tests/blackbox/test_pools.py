"""Workers that are kept busy, hang, crash or vanish."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jaxmoea as jm
from tests.blackbox import simulators
from tests.blackbox.simulators import parabolas
from tests.blackbox.test_blackbox import SMALL, run
from tests.support import assert_same, start_python

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")


def until(condition_fn):
    deadline = time.monotonic() + 200
    while not condition_fn():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def are_gone(pids):
    def is_gone(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, pids))


def test_a_hang_or_a_crash_costs_one_evaluation_and_leaves_no_process(tmp_path):
    pids = tmp_path / "pids"

    def fn(x):
        assert "jax" not in sys.modules
        program = subprocess.Popen(["sleep", "600"])
        with open(pids, "a") as file:
            file.write(f"{os.getpid()} {program.pid}\n")
        if x[0] == 2:
            os._exit(1)
        if x[0] == -2:
            program.wait()
        return parabolas(x) if x[1] < 2 else 1 / 0

    box = jm.BlackBox(fn, [-2, -2], [2, 2], workers=2, timeout=2)
    with pytest.warns(UserWarning, match=r"worker died on the design \[2.0, 0.0\]"):
        result = jm.minimize(box, SMALL, key=0, max_evals=25, initial=[[2, 0], [-2, 0], [0, 2]])
    reasons = result.evaluations.reason.tolist()
    assert reasons == ["worker died", "timed out", "ZeroDivisionError: division by zero"] + [""] * 22
    assert (result.n_evals, result.n_failed, result.status) == (25, 3, jm.Status.BUDGET)
    until(lambda: are_gone(pids.read_text().split()))


@pytest.mark.slow
def test_a_worker_that_grows_goes_on_and_one_that_cannot_load_says_why():
    class Unloadable:
        def __call__(self, x):
            return parabolas(x)

        def __reduce__(self):
            return int, ("no number",)

    def grows(x):
        if x[0] == 2:
            sys.hoard = np.ones(45_000_000)
            time.sleep(1.1)
        return parabolas(x)[0], os.getpid()

    result = jm.minimize(
        jm.BlackBox(grows, [-2, -2], [2, 2], workers=1), SMALL, key=0, max_evals=10, initial=[[0, 0], [2, 0]]
    )
    assert result.n_failed == 0 and len(set(result.evaluations.f[:, 1])) == 2
    with pytest.raises(RuntimeError, match=r"could not load fn.*no number"):
        run(Unloadable(), workers=1)


def test_whole_batches_are_repeatable_in_our_own_workers():
    assert_same(run(lambda x: parabolas(x), workers=2, asynchronous=False), run())
    with pytest.raises(TypeError, match="cannot be pickled"):
        run(lambda x, lock=threading.Lock(): parabolas(x), workers=2)  # noqa: B008


def test_one_slow_call_holds_up_no_other_and_the_pool_stays_full():
    calls, lock, last = [], threading.Lock(), threading.Event()

    def fn(x):
        with lock:
            calls.append(x.tobytes())
            number = len(calls)
        if number == 55:
            last.set()
        assert number > 3 or last.wait(100)  # So all four workers are in use, across all batches.
        return parabolas(x)

    with ThreadPoolExecutor(4) as pool:
        result = run(fn, executor=pool, workers=4)
    assert (result.n_evals, result.n_failed, len(set(calls))) == (55, 0, 55)
    np.testing.assert_allclose(result.evaluations.f, np.column_stack(parabolas(result.evaluations.x.T)), rtol=1e-14)


def test_seeds_share_a_pool_and_a_batch_that_cannot_fill_it_is_named():
    barrier = threading.Barrier(20)
    with ThreadPoolExecutor(20) as pool:
        box = jm.BlackBox(lambda x: (barrier.wait(100), parabolas(x))[1], [-2, -2], [2, 2], executor=pool, cache=False)
        runs = jm.sweep(box, SMALL, key=0, n_seeds=2, max_evals=30)
        with pytest.warns(UserWarning, match="10 design.* cannot fill a pool of 20 workers. Pass workers=20"):
            run(executor=pool)
    assert_same(
        runs, jm.sweep(jm.BlackBox(parabolas, [-2, -2], [2, 2], cache=False), SMALL, key=0, n_seeds=2, max_evals=30)
    )
    assert len(runs[1].evaluations) == 30 and runs.evaluations.to_pandas()["seed"].sum() == 30


def test_a_design_that_is_tried_again_is_one_evaluation():
    calls = []

    def flaky(x):
        calls.append(x.tobytes())
        return parabolas(x) if calls.count(calls[-1]) > 1 else 1 / 0

    assert_same(run(flaky, retries=1), run())
    assert len(calls) == 110


@pytest.mark.slow
def test_a_time_out_frees_the_worker_of_any_executor():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        result = run(lambda x: (x[0] > 1.5 and release.wait(100)) or parabolas(x), executor=pool, timeout=1)
    release.set()
    rows = result.evaluations
    assert ((rows.reason == "timed out") == (rows.x[:, 0] > 1.5)).all() and result.n_failed > 0


@pytest.mark.filterwarnings("ignore:The executor")
def test_a_resume_gets_past_a_design_that_kills_a_users_pool(tmp_path):
    for _ in range(9):
        with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
            box = jm.BlackBox(simulators.dies_on_the_right, [-2, -2], [2, 2], executor=pool)
            options = {"initial": [[0, 0], [0, 1], [1, 1], [1, 0], [2, 0]], "checkpoint": tmp_path / "run"}
            if (result := jm.minimize(box, SMALL, key=0, max_evals=20, **options)).status is jm.Status.BUDGET:
                break
    rows = result.evaluations
    assert len(rows) == 20 and ((rows.reason == "worker died") == (rows.x[:, 0] > 1.7)).all() and result.n_failed > 0


def test_each_seed_gets_the_same_time(monkeypatch):
    clock = [time.monotonic()]

    def fn(x):
        clock[0] += 1
        return parabolas(x)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    problems, stop = {"box": jm.BlackBox(fn, [-2, -2], [2, 2])}, jm.stop.WallTime(160)
    runs = jm.compare(problems, {"a": SMALL}, key=0, n_seeds=4, max_evals=999, stop=stop).results["box"]["a"]
    assert abs(runs.n_evals - 40).max() <= 1 and [len(run.evaluations) for run in runs] == runs.n_evals.tolist()


KILLED = """
import os, sys, time, jaxmoea as jm
from tests.support import RandomSearch
folder = sys.argv[1]
def slow(x):
    with open(folder + "/calls", "a") as file:
        file.write(f"{os.getpid()},{x.tobytes().hex()}\\n")
    time.sleep(0.002 + 0.02 * (x[1] * 1000 % 1))
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2
box = jm.BlackBox(slow, [-2, -2], [2, 2], workers=3)
print(jm.minimize(box, RandomSearch(10), key=0, max_evals=600, checkpoint=folder + "/run").status)
"""


@pytest.mark.slow
@pytest.mark.xdist_group("killed-asynchronous")
def test_an_asynchronous_run_outlives_sigkill_and_ctrl_c(tmp_path):
    calls, kept = tmp_path / "calls", set()
    calls.touch()
    for mark, cause in ((7, signal.SIGKILL), (90, signal.SIGINT), (420, signal.SIGKILL)):
        process = start_python(KILLED, tmp_path)
        until(lambda mark=mark: len(calls.read_text().split()) >= mark)
        process.send_signal(cause)
        assert process.communicate()[0] == "INTERRUPTED\n" * (cause == signal.SIGINT)
        until(lambda: are_gone(line.split(",")[0] for line in calls.read_text().split()))
        now = {row.tobytes() for row in jm.load_evaluations(tmp_path / "run").x}
        assert kept <= now
        kept = now
    rest = []
    with ThreadPoolExecutor(3) as pool:
        options = {"executor": pool, "workers": 3, "trust_checkpoint": True}  # The function is another.
        result = run(lambda x: rest.append(x.tobytes()) or parabolas(x), 600, tmp_path / "run", **options)
    assert result.n_evals == len(result.evaluations) == len(kept | set(rest)) == len(kept) + len(rest) == 600
    assert 600 <= len(calls.read_text().split()) + len(rest) <= 600 + 3 * 3
    np.testing.assert_allclose(result.evaluations.f, np.column_stack(parabolas(result.evaluations.x.T)), rtol=1e-14)
