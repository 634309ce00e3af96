"""Compiled programs that are kept for later processes."""

import functools
import json
import os
import shutil
import types
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core

import jaxmoea as jm
from jaxmoea.compilation import background, kept, naming, programs
from tests.support import ROOT, finish, start_python

slow = pytest.mark.slow
PRELUDE = """
import json, os, sys
os.environ["JAXMOEA_CACHE"] = sys.argv[1]
del os.environ["JAX_COMPILATION_CACHE_DIR"]
import jax, jax.numpy as jnp, numpy as np
settings = dict(jax.config.values)
import jaxmoea as jm
compiled, compile_fn = [], jax.stages.Lowered.compile
jax.stages.Lowered.compile = lambda self, *args: compiled.append(1) or compile_fn(self, *args)
def report(*values):
    assert all(jax.config.values[name] == value for name, value in settings.items())
    print(json.dumps([len(compiled), *(np.asarray(own).tolist() for own in values)]))
"""


def process(code, folder, *args):
    """Return how many large programs it compiled, and what it reported."""
    return json.loads(finish(start_python(PRELUDE + code, folder, *args)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMOEA_CACHE", str(tmp_path))
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    return tmp_path


EDITED = """
power, table = int(sys.argv[2]), np.zeros(100_000, np.float32)
table[50_000] = float(sys.argv[3])
shift_fn = {"plain": lambda value: value, "with a rule": jax.nn.relu}[sys.argv[4]]
def objectives(x):
    return x[0] ** power + shift_fn(jnp.asarray(table)[(0 * x[0]).astype(int) + 50_000]), 1 - x[0]
problem, options = jm.Problem(objectives, [0], [1]), {"key": 0, "max_evals": 40}
runs = jm.minimize(problem, jm.NSGA2(8), **options), jm.sweep(problem, jm.NSGA2(8), n_seeds=2, **options)[1]
report(*(np.concatenate([getattr(run, field) for run in runs])[:, 0] for field in "xf"))
"""


@slow
@pytest.mark.parametrize("kind", ["plain", "with a rule"])
def test_a_later_process_compiles_nothing_and_follows_each_edit(kind, tmp_path):
    def run(power, shift):
        n_compiled, x, f = process(EDITED, tmp_path, power, shift, kind)
        np.testing.assert_allclose(f, np.power(x, power) + shift, rtol=1e-5, atol=1e-9)
        return n_compiled, x

    n_first, x = run(2, 0)
    assert run(2, 0) == (0, x) and 0 < run(3, 0)[0] < n_first and 0 < run(2, 1)[0] < n_first
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert run(2, 0) == (n_first, x)


@slow
def test_another_version_of_ours_compiles_its_own(tmp_path):
    code = """
report(jm.minimize(jm.problems.zdt2(), jm.NSGA2(8), key=0, max_evals=16).f)
"""
    first = process(code, cache := tmp_path / "cache")
    shutil.copytree(ROOT / "jaxmoea", tmp_path / "jaxmoea", ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / "jaxmoea/run/steps.py"
    source.write_text(source.read_text().replace("wrap(words), 3, step)", "wrap(words), 3, step + 1)"))
    other = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n{PRELUDE}{code}"
    n_compiled, f = json.loads(finish(start_python(other, cache)))
    assert n_compiled == first[0] > 0 and f != first[1] and process(code, cache) == [0, first[1]]


@slow
def test_a_laboratory_compiles_nothing_on_its_second_day(tmp_path):
    code = """
lab = jm.Optimizer(jm.Bayesian(), [0, 0], 1, 2, key=0, max_evals=30)
for _ in range(3):
    x = lab.ask(4)
    lab.tell(x, np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
report(lab.result().f)
"""
    first, second = process(code, tmp_path), process(code, tmp_path)
    assert first[0] > 0 and second == [0, first[1]]


@slow
def test_a_later_process_gets_its_own_options_back(tmp_path):
    code = """
options = [np.eye(2), np.ones(2)]
variables = {"a": jm.Real(0, 1), "b": jm.Choice(options)}
box = jm.BlackBox(lambda design: (design["a"], -design["a"]), variables=variables, n_obj=2)
chosen = jm.minimize(box, jm.NSGA2(8), key=0, max_evals=24).front()[0]["b"]
report(all(any(own is option for option in options) for own in chosen))
"""
    assert process(code, tmp_path)[1] and process(code, tmp_path) == [0, True]


@slow
def test_an_objective_that_calls_back_is_compiled_anew(tmp_path):
    code = """
fn = lambda x: jax.pure_callback(lambda x: x * np.float32(sys.argv[2]), x, x, vmap_method="expand_dims")
result = jm.minimize(jm.Problem(fn, [1, 1], 2), jm.NSGA2(8), key=0, max_evals=16)
report(np.mean(result.f / result.x))
"""
    assert process(code, tmp_path, 2)[1] == 2 and process(code, tmp_path, 3) == [1, 3]


@slow
def test_a_sweep_over_devices_is_loaded_onto_the_same(tmp_path):
    code = """
jax.config.update("jax_num_cpu_devices", 3)
settings.clear()
devices = [jax.devices()[int(number)] for number in sys.argv[2]]
report(jm.sweep(jm.problems.zdt2(), jm.NSGA2(8), key=0, n_seeds=2, max_evals=24, devices=devices).f)
"""
    first, turned = process(code, tmp_path, "12"), process(code, tmp_path, "21")
    assert first == turned and first[0] == 3 and process(code, tmp_path, "21") == [0, first[1]]


@slow
def test_each_algorithm_that_calls_lapack_is_loaded_with_its_kernels_and_follows_an_edit(tmp_path):
    """Each gets a process in which nothing else has set those up."""
    code = """
problem = jm.Problem(lambda x: (float(sys.argv[2]) * x[0], 1 - x[0] + x[1]), [0, 0, 0], 1)
run_fn = lambda name: jm.minimize(problem, getattr(jm, name)(), key=0, max_evals=30 if name == "Bayesian" else 300)
runs = [*map(run_fn, sys.argv[3:])]
report([np.nanmax(abs(run.f[:, 0] - float(sys.argv[2]) * run.x[:, 0])) for run in runs])
"""
    names = "MAEAGDRD", "NSGA3", "Bayesian", "Adaptive"
    process(code, tmp_path, 2, *names)
    for name in names:
        n_compiled, (error,) = process(code, tmp_path, 3, name)
        assert n_compiled <= 2 and error < 1e-6


def double(x):
    return 2 * x


def test_a_kept_program_that_does_not_load_is_compiled_afresh(folder, monkeypatch):
    monkeypatch.setattr(naming, "by_arguments", lambda _: "name")
    assert background.Large(double)(np.float32(3)) == 6
    kept.write("name", kept.read("name")._replace(code=b"of another processor"))
    programs._programs.clear()
    assert background.Large(double)(np.float32(4)) == 8 and len(kept.read("name").code) > 100


def test_programs_that_differ_only_in_which_argument_they_use_have_two_names(folder):
    usual = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    try:
        lowered = [jax.jit(lambda *x, place=place: 2 * x[place]).lower(1.0, 1.0) for place in (0, 1, 1)]
        names = [naming.by_text(own, None) for own in lowered]
    finally:
        jax.config.update("jax_compilation_cache_dir", usual)
    assert lowered[0].as_text() == lowered[1].as_text() and names[0] != names[1] == names[2]


def test_an_entry_that_is_damaged_misnamed_or_open_to_others_is_passed_over(folder):
    for name in "abcd":
        kept.write(name, 1)
    shutil.copy(folder / "jaxmoea-a", folder / "jaxmoea-b")
    (folder / "jaxmoea-c").write_bytes(zlib.compress(b"cno_such_module\nname\n."))
    (folder / "jaxmoea-d").chmod(0o666)
    assert [*map(kept.read, "abcde")] == [1, None, None, None, None]


def test_the_folder_drops_what_has_gone_unused_the_longest(folder, monkeypatch):
    (folder / "the user's").write_bytes(bytes(50_000))
    monkeypatch.setattr(kept, "MOST_BYTES", 10_000)
    for number in range(20):
        kept.write(f"{number}", np.random.default_rng(number).bytes(1000))
        os.utime(folder / f"jaxmoea-{number}", (number, number))
        assert kept.read("0") is not None
    assert {path.name for path in folder.iterdir()} == {"the user's", *(f"jaxmoea-{n}" for n in (0, *range(12, 20)))}


def test_the_default_folder_is_private_and_one_that_cannot_be_used_is_done_without(tmp_path, monkeypatch):
    def folder_for(named):
        kept._usable_folder.cache_clear()
        monkeypatch.setenv("JAXMOEA_CACHE", str(named)) if named is not None else monkeypatch.delenv("JAXMOEA_CACHE")
        kept.write("name", 1)
        return kept.folder(), kept.read("name")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert folder_for(None) == (tmp_path / "jaxmoea", 1) and (tmp_path / "jaxmoea").stat().st_mode & 0o77 == 0
    (tmp_path / "jaxmoea").chmod(0o777)
    assert folder_for(tmp_path / "jaxmoea") == folder_for("") == (None, None)
    assert folder_for(tmp_path / "jaxmoea/jaxmoea-name/under a file")[1] is None
    assert folder_for(tmp_path / "other") == (tmp_path / "other", 1)
    jm.keep_compiled(None)
    assert kept.folder() is None and kept.read("name") is None


@pytest.mark.parametrize("path", ["gs://bucket/programs", "programs"])
def test_keeping_nothing_undoes_an_earlier_choice_but_not_the_users_own_setting(path, tmp_path, monkeypatch):
    config = types.SimpleNamespace(jax_compilation_cache_dir="the user's")
    monkeypatch.setattr(kept, "jax", types.SimpleNamespace(config=config))
    config.update = functools.partial(setattr, config)
    monkeypatch.setenv("JAXMOEA_CACHE", "")
    monkeypatch.chdir(tmp_path)
    jm.keep_compiled(None)
    assert config.jax_compilation_cache_dir == "the user's"
    jm.keep_compiled(path)
    assert config.jax_compilation_cache_dir.endswith(path)
    jm.keep_compiled(None)
    assert config.jax_compilation_cache_dir is None


@pytest.mark.parametrize(
    ("mode", "file", "named"), [(0o777, 0o600, "777"), (0o1777, 0o600, "1777"), (0o755, 0o666, "666")]
)
def test_a_chosen_folder_that_others_can_write_is_refused(mode, file, named, tmp_path):
    (tmp_path / "entry").touch()
    (tmp_path / "entry").chmod(file)
    tmp_path.chmod(mode)
    with pytest.raises(PermissionError, match=f"its mode is {named},"):
        jm.keep_compiled(tmp_path)
    assert kept.folder() is None


@jm.frozen
class Mine(jm.NSGA2):
    pass


def name_of(tree):
    return naming.by_arguments(jax.tree.structure(tree))


def problem_of(fn, **options):
    return jm.Problem(lambda x, *args: fn(x, *args), [0, 0], 1, **options)


def test_names_follow_what_is_computed(folder):
    fns = jnp.sin, jnp.cos, lambda x: x * 2, lambda x: x * 3, jnp.cumsum, jnp.cumprod, lambda x: jnp.where(x > 0, x, 1)
    trees = jm.NSGA2(10), jm.NSGA2(12), *map(problem_of, fns)
    assert len({*map(name_of, trees)} - {None}) == len(trees)
    assert name_of(problem_of(jnp.sin)) == name_of(trees[2])
    with jax.default_matmul_precision("highest"):
        under_a_setting = name_of(trees[0])
    assert under_a_setting != name_of(trees[0])


def test_a_program_with_a_users_code_is_not_named_by_its_arguments(folder):
    (own := core.Primitive("sin")).def_abstract_eval(lambda x: x)
    assert [*map(name_of, (Mine(10), problem_of(own.bind), problem_of(jax.nn.relu)))] == [None] * 3
    problem = problem_of(lambda x, args: x * args.sum(), args=np.ones(2))
    assert name_of(problem) is not None
    problem._row_fn(jnp.ones(2), jnp.ones(3), [], jnp.zeros(0, jnp.uint32))  # Other shapes call the function again.
    assert name_of(problem) is None
