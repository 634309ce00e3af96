import functools
import io
import json
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmoea as jm
from jaxmoea.compiled import chunks
from jaxmoea.run.options import Options
from jaxmoea.run.plan import make_setup
from jaxmoea.storage import disk, snapshot
from jaxmoea.storage.identity import difference, identify
from tests.support import RandomSearch, assert_same, finish, start_python

OPTIONS = {"key": 0, "n_seeds": 2, "max_evals": 100, "history": 5, "archive": 6}
PROBLEM, SMALL = jm.problems.zdt1(n_var=3), RandomSearch(10)


def sweep(path=None, problem=PROBLEM, algorithm=SMALL, **options):
    return jm.sweep(problem, algorithm, checkpoint=path, **(OPTIONS | options))


def interrupted_after(n_steps, monkeypatch, path):
    advance, taken = chunks._Groups.advance, []

    def one_step(self, group, _):
        if len(taken) == n_steps:
            raise KeyboardInterrupt
        taken.append(advance(self, group, 1))

    with monkeypatch.context() as patch:
        patch.setattr(chunks._Groups, "advance", one_step)
        return sweep(path)


@pytest.mark.slow
def test_resuming_in_a_new_process_is_bit_identical(tmp_path, monkeypatch):
    path = tmp_path / "deep" / "run"
    for n_steps, spent in ((4, 50), (3, 80)):
        partial = interrupted_after(n_steps, monkeypatch, path)
        assert (partial.status == jm.Status.INTERRUPTED).all() and (partial.n_evals == spent).all()
        assert_same(jm.load(path), partial)
    call = f"jm.sweep(jm.problems.zdt1(n_var=3), RandomSearch(10), checkpoint=sys.argv[1], **{OPTIONS})"
    finish(start_python(f"import sys, jaxmoea as jm; from tests.support import RandomSearch; {call}", path))
    assert_same(jm.load(path), sweep(tmp_path / "unbroken"))
    assert_same(snapshot.read(path).arrays, snapshot.read(tmp_path / "unbroken").arrays)  # The key and the step too.
    assert_same(sweep(path), sweep())


@pytest.mark.slow
def test_a_larger_budget_extends_and_a_smaller_one_is_refused(tmp_path):
    short = sweep(tmp_path / "run")
    longer = sweep(tmp_path / "run", max_evals=200)
    assert_same(longer, sweep(max_evals=200))
    assert_same(longer.history.f[:, 1], short.history.f[:, 3])
    with pytest.raises(ValueError, match="already spent 200"):
        sweep(tmp_path / "run")


@pytest.mark.slow
def test_a_stopped_run_goes_on_without_its_rule(tmp_path):
    stopped = sweep(tmp_path / "run", stop=jm.stop.WallTime(0))
    assert (stopped.status == jm.Status.STOPPED).all()
    assert_same(sweep(tmp_path / "run"), sweep())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": jm.problems.zdt2(n_var=3)}, "problem.name is ZDT1, not ZDT2"),
        ({"problem": jm.problems.zdt1(n_var=4)}, "problem.lower"),
        ({"algorithm": jm.SPEA2(10)}, "algorithm is NSGA2, not SPEA2"),
        ({"algorithm": jm.NSGA2(10, mutation=jm.operators.PM(eta=5))}, "algorithm.mutation.eta is 20.0, not 5"),
        ({"key": 1}, "key differs"),
        ({"n_seeds": 3}, "n_seeds is 2, not 3"),
        ({"initial": [0, 0, 0]}, "initial differs"),
    ],
)
def test_another_runs_file_is_refused_and_kept(tmp_path, change, message):
    call = {"algorithm": jm.NSGA2(10)}
    sweep(tmp_path / "run", **call)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=message):
        sweep(tmp_path / "run", **call | change)
    with pytest.raises(ValueError, match="holds a jaxmoea checkpoint"):
        jm.save(tmp_path / "run", sweep(**call))
    assert (tmp_path / "run").read_bytes() == before


def rewritten(data, name, change_fn, compression=zipfile.ZIP_STORED):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w", compression) as new:
        for entry in old.namelist():
            new.writestr(entry, change_fn(old.read(entry)) if entry == name else old.read(entry))
    return stream.getvalue()


def npy(array=None, shape=None):
    stream = io.BytesIO()
    if shape is None:
        np.save(stream, array, allow_pickle=True)
    else:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def flip_a_bit(data):
    place = data.index(b"result/f.npy") + 200
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


def foreign_npz(_):
    np.savez(stream := io.BytesIO(), x=np.zeros(3))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[: len(data) // 2], "is damaged"),
        (flip_a_bit, "is damaged: Bad CRC"),
        (lambda data: b"my thesis", "not a jaxmoea file"),
        (foreign_npz, "not a jaxmoea file"),
        (
            lambda d: rewritten(d, "header.json", lambda h: json.dumps(json.loads(h) | {"version": 99})),
            "99, which is newer",
        ),
        (lambda d: rewritten(d, "result/x.npy", lambda _: npy(shape=(10**7, 10**7))), "declares the size"),
        (lambda d: rewritten(d, "result/x.npy", lambda _: bytes(10**7), zipfile.ZIP_DEFLATED), "declares more data"),
        (lambda d: rewritten(d, "result/x.npy", lambda _: npy(np.array([print]))), "plain numbers"),
    ],
)
def test_bad_files_are_named_and_never_overwritten(tmp_path, spoil, message):
    path = tmp_path / "run.npz"
    result = sweep(path)
    path.write_bytes(data := spoil(path.read_bytes()))
    for call in (jm.load, sweep, jm.Optimizer.load, lambda path: jm.save(path, result)):
        with pytest.raises(ValueError, match=message):
            call(path)
    assert path.read_bytes() == data


def test_save_and_load(tmp_path):
    runs = sweep()
    for result in (runs, runs[1], jax.tree.map(lambda v: np.asarray(v, float) if v.dtype.kind == "f" else v, runs)):
        jm.save(tmp_path / "result", result)
        assert_same(jm.load(tmp_path / "result"), result)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


@pytest.mark.slow
def test_a_checkpoint_of_another_function_is_refused_but_a_noisy_one_resumes(tmp_path):
    def run(fn, name, max_evals, **options):
        problem = jm.Problem(fn, [0, 0], 1, maximize=[False, True], **options)
        return jm.minimize(problem, jm.NSGA2(6), key=0, max_evals=max_evals, checkpoint=tmp_path / name)

    def noisy(x, key):
        noise = jax.pure_callback(lambda x: np.float32(rng.normal(size=x.shape)), x, x, vmap_method="expand_dims")
        return x[0] + noise[0], x[1] + jax.random.normal(key)

    rng = np.random.default_rng(0)
    run(lambda x: x, "plain", 12)
    before = (tmp_path / "plain").read_bytes()
    with pytest.raises(ValueError, match="belongs to another run: its problem gave f1"):
        run(lambda x: (x[0], 1.001 * x[1]), "plain", 24)
    assert (tmp_path / "plain").read_bytes() == before
    assert [run(noisy, "noisy", budget, stochastic=True).n_evals for budget in (12, 24)] == [12, 24]


@jm.frozen
class Keyed(jm.Algorithm):
    pop_size: int = 4

    def init(self, key, population, space):
        return population, key

    def ask(self, key, state, progress, n_candidates=1):
        own, later = jax.random.split(state[1])
        return jax.random.uniform(own, (4, n_candidates, 2)), np.ones(4, bool), (state[0], later)

    def tell(self, key, state, evaluated):
        return evaluated, state[1]

    def population(self, state):
        return state[0]


@pytest.mark.parametrize("driver", [jm.Problem, jm.BlackBox])
def test_a_typed_key_in_a_state_is_stored(driver, tmp_path):
    def run(max_evals, **options):
        return jm.sweep(driver(lambda x: x, [0, 0], 1), Keyed(), key=0, n_seeds=2, max_evals=max_evals, **options).x

    run(8, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(run(16, checkpoint=tmp_path / "run"), run(16))


def test_the_next_write_clears_what_a_kill_has_left(tmp_path):
    code = "import os, sys, pathlib; from jaxmoea.storage.disk import replacing\n"
    code += "with replacing(pathlib.Path(sys.argv[1])): os._exit(0)"
    finish(start_python(code, tmp_path / "run"))
    assert list(tmp_path.iterdir())
    with disk.replacing(tmp_path / "run") as file:
        file.write(b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def clipped(limit):
    return optax.chain(optax.clip(limit), optax.sgd(0.1))


@pytest.mark.parametrize("make", [optax.adam, clipped, lambda end: optax.sgd(optax.linear_schedule(0.1, end, 9))])
def test_the_settings_of_an_optimiser_belong_to_a_runs_identity(make):
    def identity(value):
        task = jm.problems.zdt1(n_var=3).task
        algorithm = jm.with_gradients(jm.NSGA2(8), optimizer=make(value))
        setup = make_setup(task, Options(algorithm=algorithm, max_evals=99))
        return json.loads(json.dumps(identify(setup, None, None, np.zeros(2))))

    assert difference(identity(0.1), identity(0.1)) is None
    assert "0.001" in difference(identity(0.1), identity(0.001))


@pytest.mark.slow
def test_a_run_is_not_resumed_with_another_learning_rate(tmp_path):
    def resume(rate, max_evals):
        algorithm = jm.with_gradients(jm.NSGA2(8), optimizer=optax.adam(rate))
        return jm.minimize(jm.problems.zdt1(n_var=3), algorithm, key=0, max_evals=max_evals, checkpoint=tmp_path / "a")

    resume(0.1, 100)
    with pytest.raises(ValueError, match=r"belongs to another run.*0\.1.*0\.001"):
        resume(0.001, 200)
    assert resume(0.1, 200).n_evals == 200


@pytest.mark.parametrize("run_fn", [jm.minimize, functools.partial(jm.sweep, n_seeds=2)])
def test_an_edit_is_noticed_though_it_does_nothing_where_the_members_have_settled(run_fn, tmp_path):
    def run(penalty, budget):
        problem = jm.Problem(lambda x: x + penalty * jnp.maximum(x.max() - 0.3, 0), [0, 0], 1)
        return run_fn(problem, jm.NSGA2(8), key=0, max_evals=budget, checkpoint=tmp_path / "run.npz")

    assert np.max(run(1, 400).x) < 0.3
    run(1, 408)  # The first members outlast a resume.
    with pytest.raises(ValueError, match="belongs to another run"):
        run(2, 500)
