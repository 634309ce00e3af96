"""A single run on a CPU: its programs are shared between objectives, and kept between processes."""

import json
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compilation import background, kept
from jaxmoea.compiled import single
from jaxmoea.kernels import random
from tests.support import assert_same, compiled_programs, finish, parabolas, start_python

PROBLEM, SMALL = jm.Problem(parabolas, [-2, -2], [2, 2]), jm.NSGA2(10)


def test_an_edited_objective_compiles_nothing_but_itself(caplog):
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=50).front()
    with jax.log_compiles():
        edited = jm.Problem(lambda x: (jnp.cosh(x[0]), x[1] ** 4 - x[0]), [-1, -3], [1, 3])
        x, f = jm.minimize(edited, SMALL, key=1, max_evals=500).front()
    assert compiled_programs(caplog) == ["evaluate"]
    np.testing.assert_allclose(f[:, 0], np.cosh(x[:, 0]), rtol=1e-6)


@pytest.mark.slow
def test_steps_from_the_host_and_the_loop_agree_on_history_and_on_when_to_stop(monkeypatch):
    def run():
        return jm.minimize(PROBLEM, SMALL, key=0, max_evals=2000, history=7, stop=jm.stop.Stagnation(50, 0.01))

    stepped = run()
    monkeypatch.setattr(single, "_MOST_STEPS", 0)
    assert_same(run(), stepped)
    assert 30 < stepped.n_evals < 2000


def test_a_single_run_leaves_no_trace_behind_that_lacks_the_accelerators_form():
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=30)
    assert "platform_index" in str(jax.make_jaxpr(lambda key: random.split(key, 3))(jax.random.key(0)))


@pytest.mark.slow
def test_a_later_process_loads_the_algorithm_and_follows_an_edit(tmp_path):
    code = """
import json, sys, jaxmoea as jm
from jaxmoea.compiled import loop
jm.keep_compiled(sys.argv[1])
traced, steps = [], loop.steps
for name in ("propose", "_counts"):  # Of `ask`, and of `begin` and `tell`.
    setattr(steps, name, lambda *args, name=name, fn=getattr(steps, name): traced.append(name) or fn(*args))
problem = jm.Problem(lambda x: (x[0] ** int(sys.argv[2]), 1 - x[0]), [0], [1])
x, f = jm.minimize(problem, jm.NSGA2(8), key=0, max_evals=80).front()
print(json.dumps([traced, x[:, 0].tolist(), f[:, 0].tolist()]))
"""

    def process(exponent):
        return json.loads(finish(start_python(code, tmp_path, exponent)))

    first, edited = process(2), process(3)
    assert sorted(first[0]) == ["_counts", "_counts", "propose"] and edited[0] == []
    np.testing.assert_allclose(edited[2], np.power(edited[1], 3), rtol=1e-5)
    for file in tmp_path.glob("jaxmoea-*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert process(2) == first
    assert process(2) == [[], *first[1:]]


@pytest.mark.parametrize("error", [KeyError, RuntimeError])
def test_a_kept_program_that_does_not_load_is_compiled_afresh(error, monkeypatch, tmp_path):
    def double(x):
        return 2 * x

    def refuse():
        raise error

    x = np.float32(3)
    monkeypatch.setattr(kept, "read", lambda _: (jax.ShapeDtypeStruct((), x.dtype), 1, refuse))
    assert background.in_background(double, x).bound()(x) == 6


def test_a_kept_file_that_is_no_program_is_passed_over(tmp_path):
    (path := tmp_path / "entry").write_bytes(zlib.compress(b"cno_such_module\nname\n."))
    assert kept.read(path) is None


@pytest.mark.parametrize(
    ("folder", "file", "named"), [(0o777, 0o600, "777"), (0o1777, 0o600, "1777"), (0o755, 0o666, "666")]
)
def test_programs_that_others_can_write_are_refused(folder, file, named, tmp_path):
    (tmp_path / "entry").touch()
    (tmp_path / "entry").chmod(file)
    tmp_path.chmod(folder)
    with pytest.raises(PermissionError, match=f"its mode is {named},"):
        jm.keep_compiled(tmp_path)
    assert kept._folder is None


def test_a_program_with_a_users_code_is_not_kept_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "_folder", tmp_path)
    paths = [kept.path_of(jax.tree.structure(tree)) for tree in (SMALL, jm.NSGA2(10), jm.NSGA2(12), Mine(10), PROBLEM)]
    assert paths[0] == paths[1] != paths[2] and paths[2].parent == tmp_path and paths[3:] == [None, None]


@jm.frozen
class Mine(jm.NSGA2):
    pass
