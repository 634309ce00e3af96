"""Files of every format version. `tests/stored/README.md` says how they were made. They must never be made again."""

import io
import json
import math
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.gradients.networks import FrontDescent
from jaxmoea.storage import snapshot
from tests.support import ALGORITHMS, EVERY_KIND, KEY, ROOT, RandomSearch, assert_same, population, space

NAMED = {"variables": EVERY_KIND, "objectives": {"cost": "min", "life": "max"}}


def named(design):
    return {"cost": design["wall"] * design["layers"], "life": design["width"] + design["route"][0] * design["mix"][1]}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored", tmp_path / "stored")


def test_version_1(stored):
    problem, result = jm.problems.zdt1(n_var=3), jm.load(stored / "v1/result.npz")
    np.testing.assert_allclose(result.f.reshape(-1, 2), problem.evaluate(result.x.reshape(-1, 3)), rtol=1e-5)
    assert result.history.n_evals.tolist() == [[20, 40, 60, 80, 100]] * 2 and result.archive.x.shape == (2, 6, 3)
    assert list(result[0].to_pandas()) == ["x0", "x1", "x2", "f0", "f1"]
    options = {"key": 0, "n_seeds": 2, "history": 5, "archive": 6, "checkpoint": stored / "v1/sweep.npz"}
    assert_same(jm.sweep(problem, jm.NSGA2(10), max_evals=100, **options), result)
    assert (jm.sweep(problem, jm.NSGA2(10), max_evals=120, **options).n_evals == 120).all()
    for name, told in (("v1/optimizer.npz", 23), ("v1/blackbox.npz", 25)):
        rows = jm.load_evaluations(stored / name)
        np.testing.assert_array_equal(rows.f, np.column_stack([rows.x[:, 0], 1 - rows.x.sum(axis=1)]))
        optimizer = jm.Optimizer.load(stored / name, max_evals=40)
        assert len(rows.x) == optimizer.result().n_evals == told and optimizer.pending_ids[0] == told


@pytest.mark.parametrize("name", ["real", "mixed"])
@pytest.mark.slow
def test_an_optimizer_of_version_1_still_waits_for_the_designs_that_it_gave_out(stored, name):
    x = np.array(json.loads((stored / "v1/asked.json").read_text())[name])
    jm.Optimizer.load(stored / f"v1/asked-{name}.npz").save(stored / "again.npz")
    optimizer = jm.Optimizer.load(stored / "again.npz")
    np.testing.assert_allclose(optimizer.ask(), x, rtol=1e-12)
    optimizer.tell(x, x, ids=optimizer.pending_ids)
    assert optimizer.pending_ids[0] == optimizer.result().n_evals


def test_a_journal_of_version_1_keeps_its_rows_though_the_search_now_asks_for_others(stored):
    def fn(x):
        calls.append(x.tolist())
        return x[0], 9 - x[0] + x[1]

    path, calls = stored / "v1/integers.npz", []
    before = jm.load_evaluations(path)
    problem = jm.BlackBox(fn, [0, 0], [9, 9], integer=True, objectives=["cost", "waste"])
    result = jm.minimize(problem, jm.NSGA2(6), key=0, max_evals=40, checkpoint=path)
    after = jm.load_evaluations(path).x.tolist()
    assert result.n_evals == 40 and after == before.x.tolist() + calls and len(set(map(tuple, after))) == 40


def test_version_2(stored):
    for name in ("result.npz", "blackbox.npz", "blackbox.npz.journal"):
        table = (jm.load if name == "result.npz" else jm.load_evaluations)(stored / "v2" / name).to_pandas()
        np.testing.assert_allclose(table["cost"], table["wall"] * table["layers"], rtol=1e-6)
        np.testing.assert_allclose(table["life"], table["width"] + table["route[0]"] * table["mix[1]"], rtol=1e-6)
    assert len(table) == 15 and set(table["material"]) == {"steel", "=alloy", "$x_1"}
    optimizer = jm.Optimizer.load(stored / "v2/blackbox.npz", max_evals=20)
    assert optimizer.pending_ids[0] == 15 and list(optimizer.ask()[0]) == list(EVERY_KIND)
    options = {"key": 0, "max_evals": 20, "checkpoint": stored / "v2/blackbox.npz"}
    assert jm.minimize(jm.BlackBox(named, **NAMED), jm.NSGA2(6), **options).n_evals == 20
    longer = jm.load_evaluations(options["checkpoint"]).to_pandas()
    pd.testing.assert_frame_equal(longer[:15].drop(columns="seconds"), table)
    assert longer.seconds.isna().tolist() == [True] * 15 + [False] * 5


def test_a_laboratory_of_version_2(stored):
    optimizer = jm.Optimizer.load(stored / "v2/laboratory.npz")
    sheet = optimizer.to_pandas()
    assert sheet["id"].tolist() == [-1, 0, 1, 2, 4, 5] and optimizer.pending_ids.tolist() == [4, 5]
    assert sheet[["f0", "f1"]][:3].to_numpy().tolist() == [[7, 8], [1, 2], [3, 4]] and sheet["reason"][3] == "=cracked"
    with pytest.raises(ValueError, match="was abandoned"):
        optimizer.tell(None, [1, 1], ids=[3])
    assert len(optimizer.ask(20)) == 7  # Of 12, with three told and two pending.


@pytest.mark.filterwarnings("ignore:.*journal")
@pytest.mark.parametrize("has_snapshot", [True, False])
def test_an_asynchronous_run_of_version_2(stored, has_snapshot):
    path = stored / "v2/pool.npz"
    before = jm.load(path).evaluations.to_pandas()
    assert len(before) == 14 and before["reason"][4] == "ValueError: no mesh"
    if not has_snapshot:
        path.unlink()
    with ThreadPoolExecutor(3) as pool:
        problem = jm.BlackBox(lambda x: (x[0], 1 - x.sum()), [0, 0], [1, 1], n_obj=2, executor=pool, workers=3)
        after = jm.minimize(problem, jm.NSGA2(6), key=0, max_evals=30, checkpoint=path).evaluations.to_pandas()
    assert len(after) == 30 and len(after.merge(before)) == 14


@pytest.mark.parametrize("change", [{"material": jm.Choice(["=alloy", "steel", "$x_1"])}, {"more": jm.Binary()}])
def test_a_file_with_other_variables_is_refused(stored, change):
    problem = jm.BlackBox(named, **NAMED | {"variables": EVERY_KIND | change})
    with pytest.raises(ValueError, match="its variables differ"):
        jm.minimize(problem, jm.NSGA2(6), key=0, max_evals=20, checkpoint=stored / "v2/blackbox.npz")
    with pytest.raises(ValueError, match=r"initial.* variables"):
        jm.minimize(problem, key=0, max_evals=20, initial=jm.load(stored / "v2/result.npz"))


def test_an_object_is_stored_as_its_name_and_plain_data_as_itself(tmp_path):
    variables = {"fn": jm.Choice([math.sin, math.cos]), "size": jm.Ordered([(1, 2), None, {"a": [1.5]}])}
    optimizer = jm.Optimizer(RandomSearch(6), variables=variables, max_evals=6)
    optimizer.save(tmp_path / "run")
    assert jm.Optimizer.load(tmp_path / "run", variables=variables).ask() == optimizer.ask()
    with pytest.warns(UserWarning, match="only the names of options"):
        loaded = jm.Optimizer.load(tmp_path / "run")
    assert loaded.ask() == [design | {"fn": design["fn"].__name__} for design in optimizer.ask()]


STEERED = {
    "variables": {
        "kind": jm.Choice(["rod", "tube"]),
        "size": jm.Real(1, 2),
        "wall": jm.Real(0, 1, when={"kind": "tube"}),
    },
    "objectives": {"mass": "min", "life": "max"},
    "limits": {"stress": (None, 0.9)},
    "noisy": True,
}


def steered(design):
    return {
        "mass": design["size"],
        "life": design["size"] - (design["wall"] or 0),
        "stress": 1 / design["size"],
        "who": "=Ann",
    }


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_black_box_of_versions_3_and_4(stored, version):
    """The hash of the function's code in a file is that of one version of Python."""
    path, box = stored / version / "blackbox.npz", jm.BlackBox(steered, **STEERED, trust_checkpoint=version == "v4")
    for result in (jm.load(path), jm.load(stored / version / "result.npz")):
        rows = result.evaluations.to_pandas()
        assert len(rows) == 20 and set(rows.who) == {"=Ann"} and (rows.wall.isna() == (rows.kind == "rod")).all()
        np.testing.assert_allclose(result.outputs["stress"], 1 / result.x[:, 1])
        assert result.f_error.shape == (6, 2) and result.front()[1][:, 0].max() <= 1.8
    longer = jm.minimize(box, key=0, max_evals=30, thresholds={"mass": 1.8}, checkpoint=path)
    assert longer.evaluations.to_pandas()[:20][list(rows)].equals(rows) and longer.n_evals == 30
    pd.testing.assert_frame_equal(jm.load(path).evaluations.to_pandas(), longer.evaluations.to_pandas())


def test_a_laboratory_of_version_3(stored):
    lab = jm.Optimizer.load(stored / "v3/laboratory.npz", allowed=lambda design: True)
    assert lab.to_pandas().mass.tolist() == [1, 2] and lab.to_pandas().status.tolist() == ["done", "pending"]
    assert {design["size"] for design in lab.ask(4)} <= {1.0, 1.5, 2.0}


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_start_rows_keep_each_field(stored, version):
    """One lies outside the bounds."""
    lab = jm.Optimizer.load(stored / version / "started.npz")
    lab.save(stored / version / "started.npz")
    for sheet in (lab.to_pandas(), jm.Optimizer.load(stored / version / "started.npz").to_pandas()):
        assert sheet.loc[:1, "x0":"h0"].to_numpy().tolist() == [[0.5, 0.5, 1, 3, -7, 5, 0], [1.2, 0, 2, 4, -8, 6, 9]]
        assert list(sheet.loc[:, "a":"h0"]) == ["a", "b", "g0", "load", "h0"] and len(sheet) == 7


def laboratory(path):
    variables = {"kind": jm.Choice(["rod", "tube", "bar"]), "size": jm.Real(1, 2)}
    candidates = [{"kind": kind, "size": size} for kind in ("rod", "tube") for size in (1, 1.25, 1.5, 2)]
    options = {"objectives": ["mass", "cost"], "max_evals": 9, "candidates": candidates, "checkpoint": path}
    lab = jm.Optimizer(jm.NSGA2(4), variables=variables, **options)
    if not len(lab.to_pandas()):
        lab.ask(5, expires=0)
        lab.tell(None, [{"mass": i, "cost": 9 - i, "life": 2 * i} for i in range(3)], ids=[0, 1, 2])
        lab.tell(lab.to_pandas().assign(who="=Ann"))
        lab.add({"kind": "bar", "size": 1.1}, {"mass": 0, "cost": 0, "life": 9})
        lab.remove([1])
        lab.abandon([3])
        lab.ask(1)
        variables |= {"kind": jm.Choice(["tube", "rod"]), "rpm": jm.Integer(1, 9)}
        lab.revise(variables=variables, fill={"rpm": 3}, objectives={"mass": "min", "life": "max"})
    return lab


def test_a_shared_laboratory_of_version_4(stored):
    lab = laboratory(stored / "v4/laboratory.npz")
    sheet = lab.to_pandas().fillna(-1)[["id", "rpm", "life", "cost", "who", "reason"]].to_numpy().tolist()
    assert sheet[:2] == [[-1, 3, 9, 0, -1, "outside the bounds"], [0, 3, 0, 9, "=Ann", ""]]
    assert sheet[2:] == [[2, 3, 4, 7, "=Ann", ""], [4, 3, -1, -1, "=Ann", ""]]
    assert lab.to_pandas().kind[0] == "bar" and lab.result().n_evals == 3
    assert len(lab.ask(9)) == 8 - 5  # The id 4 had expired, but was handed out again for good.


def loaded(x, key=None):
    noise = 0 if key is None else 0.01 * jax.random.normal(key)
    return {"a": x[0] + noise, "b": 1 - x[0] + x[1], "load": x[0] + x[1], "note": 2 * x[1]}


@pytest.mark.parametrize("name", ["steered", pytest.param("noisy", marks=pytest.mark.slow)])
def test_outputs_and_thresholds_in_a_state_of_version_3(stored, name):
    """It had the outputs in the bits of the seeds, and gave the thresholds a weight."""
    path, limits = stored / f"v3/{name}.npz", {"load": (0.3, None)}
    problem = jm.Problem(loaded, [0, 0], 1, objectives=["a", "b"], limits=limits, stochastic=name == "noisy")
    before, arrays = jm.load(path), snapshot.read(path).arrays
    rows = "run/state/" + ("members" if name == "steered" else "pool/rows")
    real = arrays[f"{rows}/mask"]
    excess = arrays[f"{rows}/f"][real] / [0.25, 0.9] - 1
    np.testing.assert_allclose(arrays[f"{rows}/g"][real][:, 1:], excess, atol=1e-5)
    if name == "noisy":
        mean = arrays["run/state/pool/mean"][real]
        np.testing.assert_allclose(mean[:, 3:], mean[:, :2] / [0.25, 0.9] - 1, atol=1e-5)
    again = jm.minimize(problem, key=0, max_evals=18, thresholds=[0.25, 0.9], checkpoint=path)
    for new, old in zip(jax.tree.leaves(again), jax.tree.leaves(before), strict=True):
        np.testing.assert_allclose(new, old, atol=1e-4)
    longer = jm.minimize(problem, key=0, max_evals=30, thresholds=[0.25, 0.9], checkpoint=path)
    np.testing.assert_array_equal(longer.outputs["note"], 2 * longer.x[:, 1])


def state_layouts():
    rows, layouts = population(np.ones((6, 2))), {}
    made = {
        "wrapped": jm.with_cps(jm.with_pfvo(jm.NSGA2(6))),
        "default": jm.default_algorithm(jm.problems.zdt1(n_var=3), 1000),
        "long": jm.default_algorithm(jm.problems.zdt1(n_var=3), 100_000),
        "constrained": jm.default_algorithm(jm.problems.mw1(), 20_000),
        "wide": jm.default_algorithm(jm.problems.zdt1(n_var=3), 1000, 100),
        "narrow": jm.default_algorithm(jm.problems.zdt1(n_var=3), 100, 2),
        "panel": jm.with_resampling(jm.FrontES(6, 8)),
        "gradients": jm.with_gradients(jm.NSGA2(6)),
        "network": FrontDescent(None, 4, 6),
        "resampling": jm.with_resampling(jm.NSGA2(6), n_remembered=24),
    }
    for name, algorithm in ({host.__name__: host(6) for host in ALGORITHMS} | made).items():
        state = snapshot.named_leaves("state", jax.eval_shape(algorithm.init, KEY, rows, space()))
        layouts[name] = " ".join(
            f"{path}:{leaf.dtype}{list(leaf.shape)}".replace(" ", "") for path, leaf in state.items()
        )
    return layouts


def test_every_algorithms_state_is_that_of_the_present_version():
    """If this fails, raise `snapshot.VERSION` and add its files. Older states are then mapped, or else rebuilt."""
    assert state_layouts() == json.loads((ROOT / f"tests/stored/v{snapshot.VERSION}/states.json").read_text())


def line(x):
    return x[0], 1 - x[0] + x[1]


LINE = jm.Problem(line, [0, 0], 1)
SWEPT = {"cps": jm.with_cps(jm.NSGA2(6)), "surrogate": jm.with_surrogate(jm.Adaptive(6), 2, n_modelled=12)}


def sweep(path, name, budget):
    return jm.sweep(LINE, SWEPT[name], key=0, n_seeds=2, max_evals=budget, history=2, checkpoint=path)


def outdate(path):
    """Make the file one whose state has lost its match, as when an algorithm gains a field."""
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    np.save(other := io.BytesIO(), np.zeros((2, 99)))
    lost = next((name for name in entries if name.endswith("/cursor.npy")), "run/state/crowding.npy")
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (entries | {lost: other.getvalue()}).items():
            archive.writestr(name, data)


@pytest.mark.parametrize("name", ["v2/cps", "v3/cps", "v2/surrogate"])
@pytest.mark.slow
def test_a_sweeps_state_is_mapped(stored, name):
    path = stored / f"{name}.npz"
    before = jm.load(path)
    assert_same(sweep(path, path.stem, 30), before)
    assert (sweep(path, path.stem, 42).n_evals == 42).all()


def test_a_sweeps_state_that_cannot_be_mapped_is_rebuilt_from_its_rows(stored):
    outdate(path := stored / "v2/surrogate.npz")
    before = jm.load(path)
    rebuilt = sweep(path, "surrogate", 30)
    assert_same((rebuilt.history, rebuilt.n_evals), (before.history, before.n_evals))
    assert (rebuilt.hypervolume([2, 2]) >= before.hypervolume([2, 2]) - 0.01).all()
    np.testing.assert_allclose(rebuilt.f.reshape(-1, 2), LINE.evaluate(rebuilt.x.reshape(-1, 2)), atol=1e-6)
    assert (sweep(path, "surrogate", 42).n_evals == 42).all()


def test_a_state_of_the_present_version_that_does_not_fit_is_damage(stored):
    sweep(path := stored / "new.npz", "surrogate", 30)
    outdate(path)
    with pytest.raises(ValueError, match=r"is damaged: run/state/.* is not the"):
        sweep(path, "surrogate", 42)


@pytest.mark.parametrize("name", ["v2/laboratory.npz", "v2/blackbox.npz", "v1/optimizer.npz"])
def test_an_optimizer_whose_state_cannot_be_mapped_keeps_every_row(stored, name):
    intact = jm.Optimizer.load(stored / name, max_evals=40)
    outdate(stored / name)
    rebuilt = jm.Optimizer.load(stored / name, max_evals=40)
    known = intact.to_pandas().query("status != 'pending'") if name.startswith("v1") else intact.to_pandas()
    pd.testing.assert_frame_equal(rebuilt.to_pandas(), known)
    assert rebuilt.result().n_evals == intact.result().n_evals
    assert len(rebuilt.ask(3)) == 3 and rebuilt.pending_ids[-3] > known["id"].max()


@pytest.mark.slow
@pytest.mark.parametrize("name", json.loads((ROOT / "tests/stored/v1/asked/designs.json").read_text()))
def test_every_algorithm_of_version_1_gives_its_pending_designs_again(stored, name):
    """If this fails, put the algorithm's former rule into `storage/pending.py`."""
    x = json.loads((stored / "v1/asked/designs.json").read_text())[name]
    np.testing.assert_allclose(jm.Optimizer.load(stored / f"v1/asked/{name}.npz").ask()[: len(x)], x, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("thresholds", [None, [2, 2]])
def test_a_noisy_run_of_version_3_with_many_variables(stored, thresholds):
    """Its models have other shapes now. With new thresholds its state is rebuilt, from true evaluations alone."""

    def fn(x, key):
        return x[0] + 0.01 * jax.random.normal(key), 1 - x[0] + x[1:].mean()

    problem, path = jm.Problem(fn, [0] * 300, 1, stochastic=True), stored / "v3/many_noisy.npz"
    before, algorithm = jm.load(path), jm.with_resampling(jm.NSGA2(6), n_remembered=24)
    result = jm.minimize(problem, algorithm, key=0, max_evals=48, checkpoint=path, thresholds=thresholds)
    assert result.n_evals == 48 and result.hypervolume([2, 2]) > 0.97 * before.hypervolume([2, 2])
    np.testing.assert_allclose(result.f[:, 0], result.x[:, 0], atol=0.05)
