"""`make gpu`, the count of waits, and the bounds that later changes must keep."""

import os
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import psutil
import pytest
from jax import lax

import jaxmoea as jm
from bench.gpu import census, setups
from bench.gpu.counting import count
from bench.gpu.processes import BITS, COMPILING, READY, Case, Processes
from bench.gpu.sheets import Sheet
from tests.support import ROOT, steered


def test_turns_and_waits_are_counted_as_the_host_meets_them():
    def program(n):
        halved = lax.while_loop(lambda n: n > 1, lambda n: lax.cond(n > 4, lambda: n // 2, lambda: n - 1), n)
        return lax.scan(lambda total, _: (total + 1, None), halved, length=12, unroll=3)[0]

    counts = count(jax.jit(program), jnp.int32(16))  # 16, 8, 4, 3, 2, 1
    assert (counts.waits.total(), round(counts.turns.total())) == (6 + 5, 5 + 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", setups.FOR_LARGE_POPULATIONS)
def test_a_generation_of_2048_keeps_to_the_bounds(name, optimized):
    row = census.count_waits((name, "ZDT1", 2048))
    assert row["Waits"] <= 25 and row["Turns"] <= 100


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "most"), [("MW2", 25), ("ZDT1, 10,000 variables", 5)])
def test_so_does_a_round_of_1024_of_the_default(suite, most, optimized):
    row = census.count_a_wide_round(suite)
    assert row["Waits"] <= most and row["Turns"] <= 100


@pytest.mark.slow
def test_so_does_one_that_is_steered(optimized):
    problem, options = steered(), {"max_evals": 9 * 2048, "thresholds": [0.8, None]}
    counts = count(lambda seed: jm.minimize(problem, jm.NSGA2(2048), key=seed, **options).f, jnp.uint32(0))
    assert counts.waits.total() <= 8 * 25 and counts.turns.total() <= 8 * 100


def timed_case():
    yield COMPILING
    yield READY
    yield {"Answer": 42}


def broken_case():
    yield COMPILING
    raise ValueError("on purpose")


def stalling_case():
    time.sleep(300)
    yield {}


def case_with_bits(repeatable):
    yield {BITS: repeatable or os.getpid()}


def case_with_the_bits_of_its_programs():
    yield {BITS: os.environ["JAXMOEA_CACHE"]}


@pytest.mark.slow
def test_a_case_gives_its_row_or_the_reason_why_not(monkeypatch):
    monkeypatch.chdir(ROOT)
    processes = Processes(300, 300)
    assert processes.run(Case({}, timed_case, ()))["Answer"] == 42
    assert processes.run(Case({}, broken_case, ())) == {"Failed": "ValueError: on purpose"}
    assert processes.run(Case({}, case_with_bits, (True,)))["Repeatable"] == "yes"
    assert processes.run(Case({}, case_with_bits, (False,)))["Failed"] == "not repeatable"
    assert processes.run(Case({}, case_with_the_bits_of_its_programs, ()))["Failed"].endswith("when compiled anew")
    assert Processes(300, 1).run(Case({}, stalling_case, ())) == {"Stalled": "after 1 s"}
    processes.kill()
    assert processes.run(Case({}, timed_case, ())) == {"Skipped": "out of time"}


@pytest.mark.slow
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="It needs a machine without a GPU.")
def test_make_gpu_fails_without_a_card_and_can_be_rehearsed(tmp_path):
    def run(*args):
        command = [sys.executable, "-m", "bench.gpu", "--out", tmp_path, *args]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)

    refused = run()
    assert refused.returncode and "finds no GPU" in refused.stderr and not list(tmp_path.iterdir())
    assert run("--rehearse", "right", "--only", "Mixed").returncode == 0
    assert "| as good, on the steps | yes |" in (tmp_path / "gpu-right.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_nothing_is_left_running_when_make_gpu_is_ended(tmp_path):
    command = [sys.executable, "-m", "bench.gpu", "--out", tmp_path, "--rehearse", "--jobs", "2", "models"]
    with psutil.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as parent:
        while len(children := parent.children()) < 2 and parent.poll() is None:
            time.sleep(0.1)
        children[0].suspend()
        parent.terminate()
    assert parent.returncode and not psutil.wait_procs(children, timeout=10)[1]


def test_only_finished_rows_of_the_same_code_and_machine_are_kept(tmp_path):
    cases = [Case({"Case": name}, timed_case, ()) for name in "abc"]
    first = Sheet("part", "", "code 1", cases, tmp_path, tmp_path)
    first.add(cases[0], {"Stalled": "after 1 s"})
    first.add(cases[1], {"Seconds": 1.5})
    assert Sheet("part", "", "code 1", cases, tmp_path, tmp_path / "new").missing == cases[::2]
    assert "| b | 1.50 |" in (tmp_path / "new" / "part.md").read_text(encoding="utf-8")
    assert Sheet("part", "", "code 2", cases, tmp_path, tmp_path).missing == cases
