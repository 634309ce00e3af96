"""Limited and recorded outputs, and thresholds."""

import io

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.support import RandomSearch

SMALL = jm.NSGA2(12)
NAMES = {"variables": {"a": jm.Real(0, 1), "b": jm.Real(0, 1)}, "objectives": {"mass": "min", "life": "max"}}
LIMITS = {"stress": (None, 250), "safety": (1.5, 2.6)}  # So a is between 0.25 and 0.8, and below 5/6.


def model(d):
    return {
        "tilt": d["a"] - d["b"],
        "life": d["a"] - d["b"] ** 2,
        "mass": d["a"],
        "safety": 1 + 2 * d["a"],
        "stress": 300 * d["a"],
    }


def simulate(d):
    return model(d) | {"folder": f"=runs/{d['a']:.3f}", "status": "007"} | ({"rare": 1} if d["b"] < 0.01 else {})


def assert_true_outputs(result):
    expected = model({"a": np.asarray(result.x)[..., 0], "b": np.asarray(result.x)[..., 1]})
    for name in ("stress", "safety", "tilt"):
        np.testing.assert_allclose(result.outputs[name], expected[name], rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_a_jax_problem_keeps_to_its_limits_and_records_the_rest(tmp_path):
    problem = jm.Problem(model, **NAMES, limits=LIMITS, constraints=lambda d: d["b"] - 0.9)
    options = {"key": 0, "n_seeds": 3, "history": 2, "archive": 30, "checkpoint": tmp_path / "run"}
    runs = [jm.sweep(problem, SMALL, max_evals=budget, **options) for budget in (60, 600)][1]
    for part in (runs, runs.history, runs.archive, runs[1], jm.load(tmp_path / "run")):
        assert_true_outputs(part)
    mass = runs.f[..., 0]
    assert runs.g.shape == (3, 12, 1) and 0.25 <= mass.min() < 0.27 and 0.78 < mass.max() <= 0.8
    table = runs[0].to_pandas()
    assert list(table) == ["a", "b", "mass", "life", "g0", "stress", "safety", "tilt"]
    for initial in (runs[0], table.drop(columns="tilt")):
        assert jm.minimize(problem, SMALL, key=0, max_evals=1, initial=initial).front_mask.sum() >= 11
    assert_true_outputs(jm.reevaluate(problem, runs, n=1))


@pytest.mark.slow
@pytest.mark.usefixtures("optimized")
def test_limits_and_thresholds_can_be_mapped_and_differentiated():
    def volume(stress, life):
        problem = jm.Problem(model, **NAMES, limits={"stress": (None, stress)})
        result = jm.minimize(problem, jm.NSGA2(40), key=0, max_evals=3000, thresholds={"life": life})
        return result.hypervolume({"mass": 1, "life": 0})

    ends = np.array([[180.0, 240], [0.2, 0.4]])
    values, slopes = jax.vmap(jax.value_and_grad(volume, (0, 1)))(*ends)
    last, first = ends[0] / 300, ends[1]
    np.testing.assert_allclose(values, (last**2 - first**2) / 2 + last * (1 - last), rtol=0.03)
    np.testing.assert_allclose(slopes, [(1 - last) / 300, -first], rtol=0.15)


@pytest.mark.slow
def test_gradients_estimates_and_refinement_know_limits():
    problem = jm.Problem(model, **NAMES, limits=LIMITS, allowed=lambda d: d["b"] > 0.1)
    result = jm.minimize(problem, jm.with_gradients(SMALL), key=0, max_evals=600, thresholds={"mass": 0.6})
    assert 0.55 < result.front()[1][:, 0].max() <= 0.6
    for part in (result, jm.refine(problem, result, steps=10), jm.estimate_front(problem, result, 20)):
        assert_true_outputs(part)
        assert part.front()[0]["b"].min() > 0.1 and part.front()[0]["a"].min() >= 0.25


@pytest.mark.slow
def test_a_black_box_records_text_in_every_file_and_frame(tmp_path):
    box, path = jm.BlackBox(simulate, **NAMES, limits=LIMITS), tmp_path / "run"
    result = [jm.minimize(box, SMALL, key=0, max_evals=budget, archive=40, checkpoint=path) for budget in (20, 150)][1]
    jm.save(tmp_path / "result", result)
    lab, rows = jm.Optimizer.load(path), result.evaluations.to_pandas()
    for part in (result, result.archive, result.evaluations, jm.load(path), jm.load(tmp_path / "result"), lab.result()):
        assert_true_outputs(part)
        assert part.outputs["folder"].tolist() == [f"=runs/{a:.3f}" if a == a else None for a in part.x[:, 0]]
        assert set(part.to_pandas().status_) == {"007"}
    assert list(rows)[:11] == [
        "id",
        "status",
        "a",
        "b",
        "mass",
        "life",
        "stress",
        "safety",
        "tilt",
        "folder",
        "status_",
    ]
    assert (rows.rare.notna() == (rows.b < 0.01)).all() and rows.rare.any() and result.g.shape == (12, 0)
    np.testing.assert_array_equal(result.evaluations.violation == 0, rows.a.between(0.25, 0.8))
    for initial in (rows, jm.load_evaluations(f"{path}.journal"), result.evaluations):
        again = jm.Optimizer(SMALL, **NAMES, limits=LIMITS, max_evals=5, initial=initial).to_pandas()
        pd.testing.assert_frame_equal(again[list(rows)[1:]], rows.iloc[:, 1:])
        assert len(again.columns) == len(rows.columns)


def test_a_sweep_of_a_vectorized_black_box_with_constraints():
    def batch(d):
        return model(d) | {"folder": [f"{a:.3f}" for a in d["a"]], "version": "1.0"}, d["b"] - 0.5

    box = jm.BlackBox(batch, **NAMES, n_constraints=1, limits=LIMITS, vectorized=True)
    runs = jm.sweep(box, RandomSearch(), key=0, n_seeds=2, max_evals=30, history=2)
    for part in (runs, runs[1], runs.history, runs.history[1][0]):
        assert_true_outputs(part)
        np.testing.assert_allclose(part.outputs["folder"].astype(float), part.x[..., 0], atol=5e-4)
    assert set(runs.to_pandas().version) == {"1.0"} and (runs.to_pandas().g0 <= 0).all()


def test_a_row_with_some_values_keeps_them_and_stays_pending(tmp_path):
    lab = jm.Optimizer(RandomSearch(12), **NAMES, limits=LIMITS, max_evals=20)
    lab.ask(3)
    blank = lab.to_pandas()
    lab.tell(blank.assign(mass=[1, 2, None], stress=[100, None, None], who=[None, "=Ann", "Bo"]))
    lab.save(tmp_path / "lab")
    lab = jm.Optimizer.load(tmp_path / "lab")
    sheet = pd.read_csv(io.StringIO(lab.to_pandas().to_csv(index=False)))
    assert (
        sheet.mass[:2].tolist() == [1, 2]
        and sheet.who[1:].tolist() == ["=Ann", "Bo"]
        and set(sheet.status) == {"pending"}
    )
    lab.tell(blank.assign(life=[5, 6, None], safety=[2, 2, None]))
    assert lab.pending_ids.tolist() == [1, 2] and lab.result().to_pandas().iloc[0, 2:].tolist() == [1, 5, 100, 2]
    with pytest.warns(UserWarning, match="say 'done', but lack values"):
        lab.tell(blank.assign(status="done"))
    lab.tell(None, [{"mass": 3, "life": 7, "stress": 1, "safety": 9, "oven": 2}], ids=[2])
    lab.tell(lab.to_pandas().assign(status=["done", "done", "failed"]))
    rows = lab.to_pandas()
    assert (
        rows.status.tolist() == ["done", "failed", "done"] and rows.mass.tolist() == [1, 2, 3] and rows.who[2] == "Bo"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"stress": (3, 2)}}, r"limits\['stress'\] has bounds that cross"),
        ({"limits": {"stress": 250}}, r"must be \(lower, upper\)"),
        ({"limits": {"stress": (np.nan, 1)}}, "finite"),
        ({"limits": {"strain": (0, 1)}}, "lacks 'strain'"),
        ({"limits": {"a": (0, 1)}}, "'a'"),
        ({"limits": LIMITS, "objectives": None}, "Name its objectives"),
        ({"objectives": ["mass", "cost"]}, "lacks 'cost'"),
    ],
)
@pytest.mark.parametrize("kind", [jm.Problem, jm.BlackBox])
def test_mistakes_in_limits_are_named(kind, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.minimize(kind(model, **NAMES | options), RandomSearch(), key=0, max_evals=12)


@pytest.mark.parametrize(
    ("thresholds", "message"),
    [({"stress": 1}, "names 'stress'"), ([1], "a list of 2"), ([1, "a"], "one number"), (3, "dict")],
)
def test_mistakes_in_thresholds_are_named(thresholds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.Optimizer(SMALL, **NAMES, max_evals=12, thresholds=thresholds)


PLAIN = jm.Problem(lambda x: (x[0], x[0] - x[1] ** 2), [0, 0], 1, maximize=[False, True])


@pytest.mark.parametrize(
    "kind", [jm.NSGA2, *(pytest.param(kind, marks=pytest.mark.slow) for kind in (jm.MOEAD, jm.RVEA, jm.Bayesian))]
)
def test_the_budget_is_spent_within_the_thresholds(kind):
    result = jm.minimize(PLAIN, kind(12), key=0, max_evals=40 if kind is jm.Bayesian else 600, thresholds=[0.6, 0.5])
    f = result.front()[1]
    assert len(f) >= 9 and (f[:, 0] <= 0.6).all() and (f[:, 1] >= 0.5).all() and np.ptp(f[:, 0]) > 0.06
    assert result.g.shape == (12, 0) and not result.violation.any()


@pytest.mark.parametrize("kind", [jm.Problem, jm.BlackBox])
@pytest.mark.slow
def test_thresholds_may_change_on_a_resume_and_may_be_out_of_reach(kind, tmp_path):
    problem = kind(model, **NAMES, limits=LIMITS)

    def run(budget, thresholds):
        result = jm.minimize(
            problem, SMALL, key=0, max_evals=budget, thresholds=thresholds, history=2, checkpoint=tmp_path / "run"
        )
        assert result.n_evals == budget and result.status == jm.Status.BUDGET
        return result.front()[1][:, 0]

    assert np.ptp(run(120, None)) > 0.4
    inside = run(360, {"mass": 0.5, "life": 0.4})
    assert len(inside) >= 10 and inside.min() >= 0.4 and inside.max() <= 0.5
    with pytest.warns(UserWarning, match="No design meets the thresholds"):
        nearest = run(720, {"mass": 0.1})
    assert nearest.min() >= 0.25 and nearest.max() < 0.28  # The limits come first.


@pytest.mark.slow
def test_with_noise_a_limited_output_is_an_estimate():
    rng = np.random.default_rng(0)
    box = jm.BlackBox(
        lambda d: simulate(d) | {"stress": 300 * d["a"] + 30 * rng.normal()},
        **NAMES,
        limits={"stress": (None, 150)},
        noisy=True,
    )
    result = jm.minimize(
        box, jm.with_resampling(SMALL, n_remembered=256), key=0, max_evals=300, thresholds={"life": 0.2}
    )
    table = result.to_pandas()
    assert abs(table.stress - 300 * table.a).mean() < 10 and 0.4 < table.a.max() < 0.52 and table.life.min() >= 0.2


def test_a_tiny_violation_is_worse_than_a_far_miss_of_the_thresholds():
    problem = jm.Problem(lambda x: x, [0, 0], 1, constraints=lambda x: 1e-12 * (0.5 - x[0]))
    with pytest.warns(UserWarning, match="No design meets the thresholds"):
        result = jm.minimize(problem, RandomSearch(), key=0, max_evals=300, thresholds=[1e-3, None])
    assert (result.violation == 0).all() and (result.x[:, 0] >= 0.5).all() and result.x[:, 0].max() < 0.55


def test_a_study_takes_thresholds():
    study = jm.compare(
        {"P": PLAIN}, {"A": RandomSearch()}, key=0, n_seeds=2, max_evals=120, thresholds={"P": [0.3, None]}
    )
    assert np.nanmax(study.results["P"]["A"].f[..., 0]) <= 0.3


@pytest.mark.parametrize("kind", [jm.Problem, jm.BlackBox])
def test_a_limit_on_an_objective_is_a_constraint(kind, tmp_path):
    problem = kind(model, **NAMES, limits={"life": (0.3, None), "stress": (None, 200), "mass": (None, 0.9)})
    jm.save(tmp_path / "result", jm.minimize(problem, RandomSearch(30), key=0, max_evals=30))
    result = jm.load(tmp_path / "result")
    (mass, life), stress = result.f.T, result.outputs["stress"]
    excess = np.maximum([1 - life / 0.3, stress / 200 - 1, mass / 0.9 - 1], 0)
    np.testing.assert_allclose(result.violation, excess.sum(axis=0), atol=1e-6)
    assert excess.any(axis=1).all() and list(result.to_pandas()).count("mass") == 1


def test_what_is_made_of_a_result_keeps_its_thresholds():
    result = jm.minimize(PLAIN, RandomSearch(30), key=0, max_evals=30, thresholds=[0.6, 0.1])
    again = jm.reevaluate(PLAIN, result, n=1)
    assert (again.front_mask == result.front_mask).all() and (result.f[result.violation == 0, 0] > 0.6).any()
    assert len(again.front()[1]) < len(
        jm.reevaluate(PLAIN, jm.minimize(PLAIN, RandomSearch(30), key=0, max_evals=30), n=1).front()[1]
    )


def test_a_series_is_read_by_name_wherever_a_dict_is():
    def run(thresholds, limits):
        return jm.minimize(
            jm.BlackBox(model, **NAMES, limits=limits), RandomSearch(30), key=0, max_evals=30, thresholds=thresholds
        )

    worst, weights = {"life": 0.1, "mass": 0.8}, {"life": 5, "mass": 1}
    result, by_series = run(worst, LIMITS), run(pd.Series(worst), pd.Series(LIMITS))
    assert (by_series.front_mask == result.front_mask).all() and result.front_mask.sum() > 1
    assert result.hypervolume(pd.Series(worst)) == result.hypervolume([0.8, 0.1]) > 0
    assert jm.choose(result, pd.Series(weights))[0] == jm.choose(result, [1, 5])[0] != jm.choose(result, [5, 1])[0]
    unnamed = jm.minimize(PLAIN, RandomSearch(30), key=0, max_evals=30)
    assert unnamed.hypervolume(pd.Series({"f1": -1, "f0": 2})) == unnamed.hypervolume([2, -1]) > 0
