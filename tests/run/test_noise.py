"""Noisy problems through both drivers, sheets, files, studies and plots."""

import collections
import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.support import EVERY_KIND, assert_same, parabolas

SEARCH = jm.with_resampling(jm.NSGA2(8), n_remembered=128)
NAMES = {"variables": {"a": jm.Real(-1, 2), "b": jm.Real(-1, 2)}, "objectives": {"cost": "min", "gain": "max"}}
on_black_boxes = pytest.mark.xdist_group("noisy black boxes")


def simulate(design, seed):
    first, second = parabolas([design["a"], design["b"]]) + 0.2 * np.random.default_rng(seed).normal(size=2)
    return {"cost": first, "gain": -second}


def watched(calls, stop_at=None, **options):
    def fn(design, seed):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append((design["a"], design["b"], seed))
        return simulate(design, seed)

    return jm.BlackBox(fn, **NAMES, stochastic=True, **options)


def run(box, max_evals=96, **options):
    return jm.minimize(box, SEARCH, key=0, max_evals=max_evals, **options)


@on_black_boxes
@pytest.mark.slow
def test_designs_share_seeds_but_none_gets_one_twice():
    result = run(watched(calls := []))
    seeds, designs = (collections.Counter(call[part] for call in calls) for part in (2, slice(2)))
    assert len(set(calls)) == len(calls) == len(result.evaluations) == result.n_evals == 96 > len(designs)
    assert all(type(seed) is int and 0 <= seed < 2**31 for seed in seeds) and 4 < max(seeds.values()) <= 8
    assert result.n_repeats.tolist() == [designs[tuple(x)] for x in result.x]
    raw = [[*simulate({"a": a, "b": b}, seed).values()] for a, b, seed in calls]
    np.testing.assert_array_equal(result.evaluations.f, raw)


@on_black_boxes
@pytest.mark.slow
def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    whole, calls = run(watched(unbroken := [])), []
    for stop_at in (5, 43, 70, None):
        result = run(watched(calls, stop_at), checkpoint=tmp_path / "run")
    assert calls == unbroken
    assert_same(result, whole)
    assert_same(jm.load(tmp_path / "run"), whole)
    assert_same(jm.Optimizer.load(tmp_path / "run").result(), whole)


@on_black_boxes
@pytest.mark.slow
def test_with_workers_and_after_a_run_in_lockstep(tmp_path):
    import concurrent.futures

    run(watched(calls := [], 43), checkpoint=tmp_path / "run")
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        result = run(watched(calls, executor=pool, workers=3), 150, checkpoint=tmp_path / "run")
    assert len(set(calls)) == len(calls) == len(result.evaluations) == 150
    assert len({call[:2] for call in calls[43:]}) < 100
    box = jm.BlackBox(lambda design, seed: [seed, 0], **NAMES, stochastic=True, workers=2)
    assert len(set(box.evaluate([{"a": 0, "b": 0}] * 5, key=0)[:, 0])) == 5


@on_black_boxes
def test_frames_tables_and_plots_show_the_errors(tmp_path):
    result = run(watched([]))
    table, rows = result.to_pandas(), np.flatnonzero(result.front_mask)
    rows = rows[np.argsort(result.f[rows, 0])]
    assert list(table) == ["a", "b", "cost", "gain", "cost_error", "gain_error", "n_repeats"]
    np.testing.assert_array_equal(
        table.iloc[:, 2:], np.column_stack([result.f, result.f_error, result.n_repeats])[rows]
    )
    assert "±" in str(result) and jm.choose(result)[1].tolist() in result.f.tolist()
    across, _ = (np.array(bars.get_segments()) for bars in jm.plot.front(result).collections)
    np.testing.assert_allclose(np.ptp(across[..., 0], axis=1), 2 * result.f_error[result.front_mask, 0])
    assert len(jm.plot.parallel(result).collections[0].get_segments()) == 2 * len(rows)
    jm.save(tmp_path / "result", result)
    assert_same(jm.load(tmp_path / "result"), result)


@on_black_boxes
def test_reevaluate_gives_the_means_of_fresh_evaluations():
    result = run(watched(calls := []))
    fresh = jm.reevaluate(watched(again := []), result, n=5)
    values = np.array([[*simulate({"a": a, "b": b}, seed).values()] for a, b, seed in again]).reshape(5, 8, 2)
    assert len({call[2] for call in again} - {call[2] for call in calls}) == fresh.n_evals == 40
    np.testing.assert_array_equal(fresh.x, result.x)
    np.testing.assert_allclose([fresh.f, fresh.f_error], [values.mean(0), values.std(0, ddof=1) / 5**0.5])
    with pytest.warns(UserWarning, match="interrupted"):
        assert jm.reevaluate(watched([], 11), result, n=5).n_repeats.tolist() == [2] * 3 + [1] * 5


def as_saved(sheet):
    return pd.read_csv(io.StringIO(sheet.to_csv(index=False)))


@on_black_boxes
@pytest.mark.parametrize("ids", ["copied", "blank", "none"])
def test_rows_of_a_sheet_with_one_design_are_replicates(ids):
    lab = jm.Optimizer(SEARCH, **NAMES, noisy=True, max_evals=40)
    lab.ask()
    sheet = lab.to_pandas().iloc[[0, 0, 0, 1, 1]].assign(cost=[1.0, 2, 6, 0, 1], gain=[5.0, 5, 5, 1, 1])
    sheet = sheet.drop(columns="id") if ids == "none" else as_saved(sheet)
    if ids == "blank":
        sheet["id"] = [0, None, None, 1, None]
    for _ in range(2):  # Telling it again changes nothing.
        lab.tell(sheet)
        table = lab.result().to_pandas()
        assert table[["cost", "gain", "n_repeats"]].to_numpy().tolist() == [[0.5, 1, 2], [3, 5, 3]]
        assert len(lab.result().evaluations) == 5 and len(lab.pending_ids) == 6
    assert (table.gain_error == 0).all() and table.cost_error.between(0.5, 3).all()
    with pytest.raises(ValueError, match="never asked for"):
        lab.tell(sheet.assign(a=0.123, id=None))


@on_black_boxes
@pytest.mark.slow
def test_an_optimizer_asks_for_repeats_and_stays_noisy_in_its_file(tmp_path):
    lab, count = jm.Optimizer(SEARCH, **NAMES, noisy=True, max_evals=64), iter(range(99))
    while not lab.done:
        designs = lab.ask(8)
        lab.tell(designs, [simulate(design, next(count)) for design in designs])
        lab.save(tmp_path / "lab")
        lab = jm.Optimizer.load(tmp_path / "lab")
    result = lab.result()
    assert result.n_evals == len(result.evaluations) == 64 and result.n_repeats.max() > 1


@pytest.mark.slow
def test_a_repeat_is_exactly_the_design_that_was_given_whatever_its_kinds():
    rng = np.random.default_rng(0)
    box = jm.BlackBox(lambda design: rng.normal(size=2), variables=EVERY_KIND, noisy=True)
    start = {"rate": 0.3, "width": 10.7, "layers": 2, "wall": 1.6, "material": "steel", "features": [0, 1, 1]}
    start |= {"route": [3, 1, 0, 2], "mix": [0.1, 0.2, 0.7]}
    result = run(box, 200, initial=jm.Evaluated([start] * 3, [[-30, -30], [-31, -30], [-30, -29]]))
    x = result.evaluations.x
    near = (abs(x - x[0]) < 1e-9).all(axis=1)
    assert near.sum() > 3 and (x[near] == x[0]).all()
    assert result.n_repeats.tolist() == [(x == own).all(axis=1).sum() for own in result.x]


def episode(x, key):
    return jnp.array(parabolas(x)) + 0.2 * jax.random.normal(key, (2,))


PROBLEM = jm.Problem(episode, [-1, -1], 2, stochastic=True)


@pytest.mark.slow
def test_a_compiled_run_with_records_resumes(tmp_path):
    options = {"history": 3, "history_designs": False, "archive": 200, "checkpoint": tmp_path / "run"}
    first, result = (run(PROBLEM, budget, **options) for budget in (48, 96))
    assert (first.n_evals, result.n_evals, result.history.x.shape) == (48, 96, (3, 8, 0))
    np.testing.assert_array_equal(result.history.f[-1], result.f)
    assert result.archive.f_error.shape == (200, 2) and result.archive.hypervolume(2) >= result.hypervolume(2)
    assert_same(jm.load(tmp_path / "run"), jax.device_get(result))
    assert list(result.history.to_pandas()) == ["snapshot", "f0", "f1"]
    with pytest.raises(ValueError, match="history_designs"):
        jm.reevaluate(PROBLEM, result.history)
    with pytest.raises(ValueError, match="belongs to another run"):
        run(jm.Problem(lambda x, key: 2 * episode(x, key), [-1, -1], 2, stochastic=True), 120, **options)


@pytest.mark.slow
def test_a_study_scores_by_fresh_evaluations(tmp_path):
    def study(problem, **options):
        settings = {"key": 0, "n_seeds": 3, "max_evals": 200, "history": 2, "ref_point": 1.5}
        return jm.compare({"P": problem}, {"A": jm.NSGA2(8)}, **settings, **options).results["P"]["A"]

    claimed, fresh = study(PROBLEM, n_reevaluations=0), study(PROBLEM, n_reevaluations=400)
    np.testing.assert_array_equal(fresh.mask, claimed.front_mask)
    for part in (fresh, fresh.history):
        true = np.stack(parabolas(np.moveaxis(part.x, -1, 0)), axis=-1)
        np.testing.assert_allclose(part.f, true, atol=0.04)
        np.testing.assert_allclose(part.f_error[part.mask], 0.01, rtol=0.15)
    assert (claimed.hypervolume(1.5) > 1.2 * fresh.hypervolume(1.5)).all() and (fresh.n_evals == 200).all()
    first = study(watched(calls := []), n_reevaluations=2, checkpoint=tmp_path)
    assert len(calls) == 600 + 2 * (first.mask.sum() + first.history.mask.sum())
    assert_same(study(watched([], 0), n_reevaluations=2, checkpoint=tmp_path), first)


def test_only_a_noisy_problem_gets_resampling():
    plain, noisy = (jm.default_algorithm(jm.BlackBox(print, [0], 1, noisy=flag), 5000) for flag in (False, True))
    assert noisy == jm.with_resampling(plain) and jm.default_algorithm(PROBLEM, 50).resamples()
    assert not plain.resamples()


@pytest.mark.slow
@pytest.mark.usefixtures("optimized")
def test_the_default_for_a_small_budget():
    rng, errors, volumes = np.random.default_rng(0), [], []
    box = jm.BlackBox(lambda x: parabolas(x) + 0.1 * rng.standard_t(3, size=2), [-1, -1], 2, noisy=True)
    for key in range(5):
        x, f = jm.minimize(box, key=key, max_evals=100).front()
        true = np.column_stack(parabolas(x.T))
        errors.append(np.sqrt(np.mean((f - true) ** 2)))
        volumes.append(jm.indicators.hypervolume(true, [1, 1]))
    assert np.median(errors) < 0.06 and np.median(volumes) > 0.93 * 5 / 6  # One evaluation is off by 0.17.


def test_mistakes_are_named():
    with pytest.raises(TypeError, match=r"fn\(design, seed=seed\).*noisy=True"):
        jm.BlackBox(parabolas, [0, 0], 1, stochastic=True)
    with pytest.raises(ValueError, match="needs a key"):
        watched([]).evaluate({"a": 0, "b": 0})
    with pytest.raises(ValueError, match="n_remembered"):
        jm.with_resampling(jm.NSGA2(), n_remembered=3)
    with pytest.raises(TypeError, match="result must come from"):
        jm.reevaluate(PROBLEM, np.zeros((3, 2)))


@pytest.mark.slow
def test_a_noisy_equality_is_judged_by_its_estimate():
    def h(x, key):
        return x[1] - 0.5 + 0.1 * jax.random.normal(key)

    problem = jm.Problem(
        lambda x, key: (x[0], 1 - x[0] + x[1]), [0, 0], 1, equalities=h, equality_tol=0.06, repair=None, stochastic=True
    )
    runs = jm.sweep(problem, SEARCH, key=0, n_seeds=3, max_evals=800)
    misses = abs(runs.x[..., 1][runs.front_mask] - 0.5)
    assert len(misses) >= 9 and np.mean(misses <= 0.06) > 0.8  # By a lucky draw they would lie some 0.2 below.
