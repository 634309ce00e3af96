"""`make gpu`, the count of waits, and the bounds that later changes must keep."""

import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import pytest
from jax import lax

import jaxmoea as jm
from bench.gpu import census, setups
from bench.gpu.counting import count
from bench.gpu.processes import COMPILING, READY, Case, Processes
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


@pytest.mark.slow
def test_a_case_gives_its_row_or_the_reason_why_not(monkeypatch):
    monkeypatch.chdir(ROOT)
    processes = Processes(time.monotonic() + 300)
    assert processes.run(Case({}, timed_case, ()))["Answer"] == 42
    assert processes.run(Case({}, broken_case, ())) == {"Failed": "ValueError: on purpose"}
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
    assert "as good, repeatable, on the steps" in (tmp_path / "gpu-right.md").read_text(encoding="utf-8")
