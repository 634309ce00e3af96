"""Float64 data in a float32 process, and values in the user's signs."""

import jax
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from jaxmoea.analysis import statistics
from jaxmoea.run.result import Solutions

NEAR = np.array([[1.0, 3], [3, 1], [3, 2], [2, 2.5]])


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, pd.DataFrame])
def test_an_offset_changes_nothing(form):
    assert jm.indicators.hypervolume(form(NEAR[:2] + 1e9), 1e9 + 5) == 12
    assert jm.indicators.igd(form(NEAR), NEAR + 1e-9).block_until_ready() * 1e9 == pytest.approx(2**0.5)
    far, reference = form(NEAR + 1e9), NEAR[::-1] - 0.5
    for name in ("igd", "igd_plus", "gd", "additive_epsilon", "coverage", "diversity", "front_distance", "delineation"):
        fn = getattr(jm.indicators, name)
        assert float(fn(far, reference + 1e9)) == pytest.approx(float(fn(NEAR, reference)))
    assert jm.indicators.hypervolume_contributions(far, 1e9 + 5).tolist() == [2, 3, 0, 0.5]
    assert jm.pareto.rank(far).tolist() == [0, 0, 1, 0] and not jm.pareto.is_nondominated(far)[2]
    np.testing.assert_allclose(jm.pareto.crowding_distance(far), jm.pareto.crowding_distance(NEAR))


def test_a_volume_may_exceed_float32_but_not_31_objectives():
    f = 1e8 * np.random.default_rng(0).random((9, 5))
    assert float(jm.indicators.hypervolume(f, 2e8)) == pytest.approx(moocore.hypervolume(f, [2e8] * 5), rel=1e-12)
    assert jax.jit(lambda: jm.indicators.hypervolume(f / 1e8, 2))().dtype == np.float32
    assert jm.indicators.hypervolume(np.zeros((1, 31)), 1) == 1
    with pytest.raises(ValueError, match="at most 31 objectives"):
        jm.indicators.hypervolume(np.zeros((1, 40)), 1)


def test_a_results_hypervolume_takes_the_users_signs():
    f, real = np.array([[[31.0, 83], [40, 90]], [[20, 41], [60, 99]]]), np.ones((2, 2), bool)
    runs = Solutions(f, f, f[..., :0], f[..., :0], 0 * f[..., 0], real, real, (False, True))
    assert runs.hypervolume([50, 40]).tolist() == [19 * 43 + 10 * 7, 30] and runs[1].hypervolume([50, 40]) == 30
    np.testing.assert_allclose(jax.grad(runs[1].hypervolume)(np.array([50.0, 40])), [1, -30])
    with pytest.raises(ValueError, match="ref_point must be 2 numbers"):
        runs.hypervolume([1, 2, 3])


@pytest.mark.slow
def test_a_black_box_in_huge_units_stops_at_its_target_and_is_scored():
    box = jm.BlackBox(lambda x: 1e20 * np.append(x, 3 - x.sum()), [0] * 3, 1, n_obj=4)
    target = jm.stop.Target("hypervolume", 1.7e80, np.array([1, 1, 1, 4]) * 1e20)
    study = jm.compare({"box": box}, {"a": jm.NSGA2(20)}, key=0, n_seeds=2, max_evals=2000, stop=target)
    runs = study.results["box"]["a"]
    assert (runs.status == jm.Status.STOPPED).all() and (np.array(runs.hypervolume(target.reference)) >= 1.7e80).all()
    assert np.isfinite([study.values(name)["box"]["a"] for name in ("igd", "hypervolume")]).all()


def test_nan_is_the_worst_score():
    sample = np.array([1, 2, 3, 4, np.nan])
    marks = statistics.against_baseline({"a": sample, "b": sample, "c": np.full(9, np.nan)}, "a", 0.05)
    assert (marks["b"].mark, marks["c"].mark) == ("~", "-") and statistics.kruskal({"a": sample, "b": sample}) == 1
    assert statistics.friedman({"p": {"a": sample, "b": np.full(5, np.nan)}}).ranks == {"a": 1, "b": 2}
