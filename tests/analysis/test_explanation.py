"""Importances against closed forms, and predictions against the function."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.support import RandomSearch

VARIABLES = {
    "rate": jm.Real(1e-2, 1e2, log=True),
    "size": jm.Real(0, 1),
    "metal": jm.Choice(["tin", "zinc"]),
    "idle": jm.Real(0, 1),
}


def measure(design):
    return {
        "cost": np.log10(design["rate"]) / 4 + 2 * design["size"],
        "life": design["size"] * (design["metal"] == "tin"),
    }


def sampled(fn, size=60):
    box = jm.BlackBox(fn, variables=VARIABLES, objectives={"cost": "min", "life": "max"})
    return box, jm.minimize(box, RandomSearch(size), key=0, max_evals=size)


@pytest.mark.slow
def test_importances_are_the_total_sobol_indices(tmp_path):
    box, result = sampled(measure)
    explanation = jm.explain(result)
    # For "life", the mean variance is 1/24 by the size alone, and 1/12 by the metal alone.
    np.testing.assert_allclose(explanation.importance.T, [[0.2, 0.8, 0, 0], [0, 1 / 3, 2 / 3, 0]], atol=0.03)
    assert (
        list(explanation.importance.index) == list(VARIABLES) and (explanation.accuracy[["cost", "life"]] > 0.99).all()
    )
    np.testing.assert_allclose(explanation.importance.sum(), 1)
    jm.save(tmp_path / "result", result)
    lab = jm.Optimizer(
        jm.NSGA2(60),
        variables=VARIABLES,
        objectives={"cost": "min", "life": "max"},
        max_evals=9,
        initial=result.evaluations,
    )
    lab.save(tmp_path / "lab")
    for source in ([box, result], [tmp_path / "result"], [lab], [str(tmp_path / "lab")]):
        pd.testing.assert_frame_equal(jm.explain(*source).importance, explanation.importance)
    designs = pd.DataFrame({"metal": ["tin", "zinc"], "rate": [10, 0.1], "size": 0.5, "idle": 0.2}, index=["a", "b"])
    mean, deviation = explanation.predict(designs)
    assert list(mean.index) == ["a", "b"] and (deviation < 0.02).all().all() and (deviation > 0).all().all()
    np.testing.assert_allclose(mean[["cost", "life"]], [[1.25, 0.5], [0.75, 0]], atol=0.01)


@pytest.mark.slow
def test_it_predicts_between_steps_and_the_limited_outputs():
    def plate(design):
        return {"mass": 3 * design["depth"] + design["holes"], "cost": -design["holes"], "sag": 9 - design["depth"]}

    variables = {"depth": jm.Real(2, 8, step=0.5), "holes": jm.Real(0, 1)}
    box = jm.BlackBox(plate, variables=variables, objectives=["mass", "cost"], limits={"sag": (None, 6)})
    explanation = jm.explain(jm.minimize(box, RandomSearch(60), key=0, max_evals=60))
    designs = pd.DataFrame({"depth": [2, 3.2, 5.25, 6.8], "holes": 0.5})
    pd.testing.assert_frame_equal(explanation.predict(designs)[0], pd.DataFrame(plate(designs)), atol=0.05)
    assert list(explanation.importance) == ["mass", "cost"] and explanation.accuracy["sag"] > 0.99


def test_it_says_so_when_it_predicts_poorly():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="predicts 'life' .* too poorly"):
        explanation = jm.explain(sampled(lambda design: measure(design) | {"life": rng.normal()})[1])
    assert explanation.importance.life.isna().all() and explanation.importance.cost.notna().all()
    assert explanation.accuracy["life"] < 0.2 and "too poorly" in repr(explanation)


@pytest.mark.slow
def test_rows_in_a_corner_do_not_speak_for_the_box():
    lab, x = jm.Optimizer(RandomSearch(4), [0] * 3, 1, 1, max_evals=9), 0.02 * np.random.default_rng(0).random((400, 3))
    lab.add(x, np.sin(200 * x).sum(axis=1))
    with pytest.warns(UserWarning, match="too poorly"):
        explanation = jm.explain(lab)
    assert explanation.accuracy["f0"] > 0.99 and explanation.doubt["f0"] > 0.9


def test_mistakes_are_named():
    problem = jm.Problem(lambda x: x, [0, 0], 1)
    result = jm.minimize(problem, RandomSearch(4), key=0, max_evals=8)
    with pytest.raises(ValueError, match=r"jm.explain\(problem, result\)"):
        jm.explain(jax.tree.map(np.asarray, result))
    for source in ([result], [problem, result]):
        with pytest.raises(ValueError, match="needs 10 distinct designs"):
            jm.explain(*source)
    with pytest.raises(TypeError, match="source must be"):
        jm.explain(problem)
