"""A single run on a CPU: its programs are shared between objectives, and kept between processes."""

import gc
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.base import ahead, kept
from jaxmoea.base.compiling import is_exact
from jaxmoea.compiled import alone
from jaxmoea.kernels.elementary import power, rounded
from jaxmoea.pareto.exclusive import order_by_contribution
from tests.support import assert_same, compiled_programs, finish, parabolas, start_python

PROBLEM, SMALL = jm.Problem(parabolas, [-2, -2], [2, 2]), jm.NSGA2(10)
AS_USERS_COMPILE = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "false", "XLA_FLAGS": ""}


def test_an_edited_objective_compiles_nothing_but_itself(caplog):
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=50).front()
    with jax.log_compiles():
        edited = jm.Problem(lambda x: (jnp.cosh(x[0]), x[1] ** 4 - x[0]), [-1, -3], [1, 3])
        x, f = jm.minimize(edited, SMALL, key=1, max_evals=500).front()
    assert compiled_programs(caplog) == ["evaluate"]
    np.testing.assert_allclose(f[:, 0], np.cosh(x[:, 0]), rtol=1e-6)


def test_a_run_leaves_the_garbage_collector_as_it_found_it():
    gc.disable()
    try:
        jm.minimize(PROBLEM, SMALL, key=0, max_evals=50)
        assert not gc.isenabled()
    finally:
        gc.enable()
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=50)
    assert gc.isenabled()


@pytest.mark.parametrize("before", ["pass", "gc.disable(); gc.freeze()"])
def test_importing_leaves_the_garbage_collector_as_it_found_it(before):
    state = "(gc.isenabled(), gc.get_freeze_count() > 1000)"
    finish(start_python(f"import gc; {before}; found = {state}; import jaxmoea; assert {state} == found"))


def test_steps_from_the_host_and_the_loop_agree_on_history_and_on_when_to_stop(monkeypatch):
    def run():
        return jm.minimize(PROBLEM, SMALL, key=0, max_evals=2000, history=7, stop=jm.stop.Stagnation(50, 0.01))

    stepped = run()
    monkeypatch.setattr(alone, "_MOST_STEPS", 0)
    assert_same(run(), stepped)
    assert 30 < stepped.n_evals < 2000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "algorithm"),  # Only ZDT1 shows it if jax 0.12 makes one kernel of the loop.
    [("zdt1", "jm.NSGA2()"), ("zdt3", "jm.NSGA2()"), ("dtlz2", "jm.with_surrogate(jm.Adaptive())")],
)
def test_optimised_programs_give_the_same_bits_however_the_run_is_driven(name, algorithm):
    code = f"""
import jax, jaxmoea as jm
from jaxmoea.base import ahead
from jaxmoea.compiled import alone
from tests.support import assert_same

def run(key):
    return jm.minimize(jm.problems.{name}(), {algorithm}, key=key, max_evals=3000)

stepped = run(jax.random.key(0))
assert_same(jax.jit(run)(jax.random.key(0)), stepped)

started, in_background = [], ahead._in_background
ahead._ROUGH_SECONDS, ahead._in_background = 0, lambda fn: started.append(in_background(fn)) or started[-1]
assert_same(run(jax.random.key(0)), stepped)
assert started and not any(future.exception() for future in started)
assert_same(run(jax.random.key(0)), stepped)  # Now with the better program.

alone._MOST_STEPS = 0
assert_same(run(jax.random.key(0)), stepped)
"""
    finish(start_python(code, **AS_USERS_COMPILE))


@pytest.mark.slow
def test_a_search_that_reads_the_share_of_the_budget_has_the_same_bits_under_jit():
    code = """
import jax, jaxmoea as jm
from tests.support import assert_same

def run(key):
    return jm.minimize(jm.problems.dtlz2(), jm.RVEA(), key=key, max_evals=5000)

assert_same(jax.jit(run)(jax.random.key(0)), run(jax.random.key(0)))
"""
    finish(start_python(code, **AS_USERS_COMPILE))


@pytest.mark.parametrize(
    ("fn", "exact"),
    [
        (lambda x: jnp.maximum(x + x[::-1], 0) / x / 2, True),
        (lambda x: jnp.sum(x > 0), True),
        (lambda x: rounded(x * x * 3) + 1, True),
        (lambda x: (x * x > 1, x * x / x + 1, jnp.maximum(x * x, 0) + 1), True),
        (lambda x: power(x, x), True),
        (lambda x: x * x + 1, False),
        (lambda x: 2 * (x * x) + 1, False),
        (lambda x: -(x * x)[::-1] + 1, False),
        (lambda x: rounded(square := x * x) + square, False),
        (lambda x: jax.jit(lambda y: y + 1)(x * x), False),
        (lambda x: jax.jit(lambda y: y * y)(x) + 1, False),
        (lambda x: x / 3, False),
        (jnp.sum, False),
        (lambda x: jax.lax.fori_loop(0, 3, lambda _, y: jnp.exp(y), x), False),
    ],
)
def test_which_programs_no_compiler_option_can_change(fn, exact):
    assert is_exact(jax.make_jaxpr(fn)(np.ones(4, np.float32)).jaxpr) == exact


@pytest.mark.parametrize(
    ("algorithm", "exact_ask"), [(jm.NSGA2(50), True), (jm.with_surrogate(jm.Adaptive(22), n_modelled=32), False)]
)
def test_which_steps_may_be_compiled_roughly(algorithm, exact_ask, monkeypatch):
    verdicts = {}

    def noted(jaxpr):
        return verdicts.setdefault(jaxpr.debug_info.func_name, is_exact(jaxpr))

    monkeypatch.setattr(ahead, "is_exact", noted)
    jm.minimize(jm.problems.dtlz2(n_var=20), algorithm, key=0, max_evals=100)
    assert verdicts == {"first_batch": True, "first_run": True, "ask": exact_ask, "tell": True, "finish": True}


def test_a_single_run_leaves_no_trace_behind_that_lacks_the_accelerators_form(monkeypatch):
    seen = []

    def noted(rows, n):
        seen.append(rows)
        return order_by_contribution(rows, n)

    monkeypatch.setattr(jm.Adaptive, "_order", staticmethod(noted))
    jm.minimize(PROBLEM, jm.Adaptive(21), key=0, max_evals=30)
    rows = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), seen[0])
    assert "platform_index" in str(order_by_contribution.trace(rows, 21).jaxpr)


@pytest.mark.slow
def test_a_later_process_loads_the_algorithm_and_follows_an_edit(tmp_path):
    code = """
import json, sys, jaxmoea as jm
from jaxmoea.compiled import loop
jm.keep_compiled(sys.argv[1])
traced, steps = [], loop.steps
for name in ("ask", "tell"):
    setattr(steps, name, lambda *args, name=name, fn=getattr(steps, name): traced.append(name) or fn(*args))
problem = jm.Problem(lambda x: (x[0] ** int(sys.argv[2]), 1 - x[0]), [0], [1])
x, f = jm.minimize(problem, jm.NSGA2(8), key=0, max_evals=80).front()
print(json.dumps([traced, x[:, 0].tolist(), f[:, 0].tolist()]))
"""

    def process(exponent):
        return json.loads(finish(start_python(code, tmp_path, exponent)))

    first, edited = process(2), process(3)
    assert first[0] == ["ask", "tell"] and edited[0] == []
    np.testing.assert_allclose(edited[2], np.power(edited[1], 3), rtol=1e-5)
    for file in tmp_path.glob("jaxmoea-*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert process(2) == first
    assert process(2) == [[], *first[1:]]


def test_a_program_with_a_users_code_is_not_kept_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "_folder", tmp_path)
    paths = [kept.path_of(jax.tree.structure(tree)) for tree in (SMALL, jm.NSGA2(10), jm.NSGA2(12), Mine(10), PROBLEM)]
    assert paths[0] == paths[1] != paths[2] and paths[2].parent == tmp_path and paths[3:] == [None, None]


@jm.frozen
class Mine(jm.NSGA2):
    pass
