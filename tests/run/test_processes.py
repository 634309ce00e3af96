"""Runs in forks, threads and daemons, beside other copies of a function, and under Ctrl-C."""

import signal
import threading

import jax
import pytest
import threadpoolctl

import jaxmoea as jm
from jaxmoea.blackbox import programs
from tests.support import finish, parabolas, start_python

START = """
import multiprocessing, os, sys, threading, time
import jaxmoea as jm

def fn(x):
    return x[0], 1 - x[0]

def attempt(make=jm.Problem, **options):
    try:
        print(jm.minimize(make(fn, [0], [1], **options), jm.NSGA2(4), key=0, max_evals=8).status.name, flush=True)
    except RuntimeError as error:
        print(error, flush=True)
"""


def printed(code, **environment):
    return finish(start_python(START + code, **environment)).splitlines()


@pytest.mark.slow
def test_a_fork_after_jax_has_started_is_told_to_spawn_and_one_before_runs():
    code = """
def forked(*args):
    child = multiprocessing.get_context("fork").Process(target=attempt, args=args)
    child.start()
    child.join()

forked()
attempt()
forked()
forked(jm.BlackBox)
"""
    before, parent, *after = printed(code)
    assert before == parent == "BUDGET" and ["'spawn'" in line for line in after] == [True, True]


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one_runs():
    code = """
def late():
    threading.main_thread().join()
    attempt()
    attempt(jm.BlackBox)
    attempt(jm.BlackBox, workers=2)

threading.Thread(target=late).start()
"""
    *lines, with_workers = printed(code)
    assert lines == ["BUDGET", "BUDGET"] and "thread.join()" in with_workers


@pytest.mark.slow
def test_a_daemon_is_told_why_it_has_no_workers():
    code = """
for options in ({"timeout": 5}, {"workers": 2}):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.apply(attempt, [jm.BlackBox], options)
"""
    assert ["daemonic" in line for line in printed(code)] == [True, True]


@pytest.mark.slow
def test_a_process_with_hung_workers_ends_with_no_program_on_its_path():
    code = """
def fn(x):
    time.sleep(600 * (x[0] < 0.25))
    return x[0], 1 - x[0]

attempt(jm.BlackBox, workers=2, timeout=1)
"""
    assert printed(code, PATH="") == ["BUDGET"]


@pytest.mark.slow
def test_blas_has_one_thread_for_our_work_and_all_for_the_simulator(monkeypatch):
    def threads():
        return {info["num_threads"] for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"}

    def simulate(x):
        theirs.append(threads())
        return parabolas(x)

    ours, theirs, wait = [], [], jax.block_until_ready
    box = jm.BlackBox(simulate, [0, 0], 1)
    jm.minimize(box, jm.Bayesian(), key=0, max_evals=8)  # It loads SciPy's BLAS.
    monkeypatch.setattr(programs.jax, "block_until_ready", lambda value: ours.append(threads()) or wait(value))
    theirs.clear()
    with threadpoolctl.threadpool_limits(3):
        jm.minimize(box, jm.Bayesian(), key=0, max_evals=8)
        assert theirs == [{3}] * 8 and threads() == {3}
    assert ours and all(1 in counts for counts in ours)


@pytest.mark.parametrize("way", ["run", "sweep", "black box", "optimizer"])
def test_ctrl_c_does_not_wait_for_the_compiler(way, monkeypatch):
    released, finished, compile_fn = threading.Event(), [], jax.stages.Lowered.compile

    def stuck(self, *args, **options):
        if not finished:
            finished.append(False)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait(60)
        finished.append(True)
        return compile_fn(self, *args, **options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", stuck)
    algorithm, call = jm.NSGA2(14 + 2 * len(way)), {"key": 0, "max_evals": 99}  # No other test has compiled it.
    with pytest.raises(KeyboardInterrupt):
        if way == "optimizer":
            jm.Optimizer(algorithm, [0] * 7, 1, 2, **call).ask()
        elif way == "sweep":
            jm.sweep(jm.Problem(parabolas, [0] * 7, 1), algorithm, n_seeds=2, **call)
        else:
            jm.minimize((jm.Problem if way == "run" else jm.BlackBox)(parabolas, [0] * 7, 1), algorithm, **call)
    assert finished == [False]
    released.set()
