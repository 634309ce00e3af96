"""Studies in which some runs find nothing feasible, and those that another library joins."""

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.support import RandomSearch

SENSES = {"cost": "min", "life": "max"}
SPOT = jm.BlackBox(
    lambda x: (x, [((x - 0.5) ** 2).sum() - 0.05**2]), [0, 0], 1, n_constraints=1, objectives=SENSES, cache=False
)


@pytest.fixture(scope="module")
def study():
    problems = {"spot": SPOT, "open": jm.BlackBox(lambda x: x, [0, 0], 1, objectives=SENSES, cache=False)}
    call = {"key": 0, "n_seeds": 8, "max_evals": {"spot": 40, "open": 640}, "history": 4, "history_scale": "log"}
    yield jm.compare(problems, {"ours": RandomSearch(10)}, **call)
    plt.close("all")


def test_snapshots_on_a_log_scale(study):
    assert study.results["open"]["ours"].history.n_evals[0].tolist() == [10, 40, 160, 640]
    assert jm.plot.convergence(study, "open").get_xscale() == "log"


@pytest.mark.slow
def test_a_compiled_run_spreads_them_over_a_larger_budget(tmp_path):
    def counts(max_evals, scale="log"):
        call = {"key": 0, "max_evals": max_evals, "history": 3, "history_scale": scale, "checkpoint": tmp_path / "run"}
        return jm.minimize(jm.problems.zdt1(n_var=3), jm.NSGA2(10), **call).history.n_evals.tolist()

    assert [counts(90), counts(810)] == [[10, 30, 90], [10, 90, 810]]
    with pytest.raises(ValueError, match="history_scale is log, not linear"):
        counts(810, "linear")


def test_tables_show_the_share_of_feasible_runs(study):
    is_feasible = (study.results["spot"]["ours"].violation <= 0).any(axis=1)
    spot, other = study.to_pandas("hypervolume").ours
    assert 0 < is_feasible.sum() < 8 and f"{is_feasible.sum()}/8 feasible" in spot and "feasible" not in other
    assert study.to_pandas().feasible.tolist() == [*is_feasible, *[True] * 8]


@pytest.mark.parametrize("metric", ["igd", "hypervolume", "hypervolume_ratio"])
def test_a_run_with_nothing_feasible_ranks_behind_the_poorest_other(metric, study):
    poor, nothing = ({"spot": [f] * 8, "open": [f] * 8} for f in ([[9, -9]], None))
    more = study.add("poor", poor).add("nothing", nothing)
    assert more.wilcoxon(metric, baseline="poor")["open"]["nothing"].effect == 0
    assert more.friedman(metric).ranks["nothing"] >= 2.75


def test_added_runs_are_scored_and_join_the_pooled_front(study):
    sets = [np.array([[-1.0, 2], [-2, 1], [0, 0]]), np.array([[-1.5, 1.5]]), []]
    frames = [pd.DataFrame(f, columns=list(SENSES))[["life", "cost"]] for f in sets]
    more = study.add("theirs", {"spot": sets, "open": frames})
    assert list(study.results["spot"]) == ["ours"] and study.yardsticks["spot"].front.min() > 0
    for problem in ("spot", "open"):
        front = more.yardsticks[problem].front
        assert sorted(front.tolist()) == [[-2, 1], [-1.5, 1.5], [-1, 2]]
        expected = [moocore.igd(sets[0][:2], front), moocore.igd(sets[1], front), np.inf]
        np.testing.assert_allclose(more.values("igd")[problem]["theirs"], expected)
    assert "of 3 to 8 runs" in more.to_markdown() and len(more.to_pandas()) == 22
    assert len(jm.plot.box(more, "open").patches) == 2 and len(jm.plot.targets(more).lines) == 1


@pytest.mark.parametrize(
    ("label", "results", "message"),
    [
        ("ours", {"spot": [None], "open": [None]}, "label must be"),
        ("new", {"spot": [None]}, r"the labels \['spot', 'open'\]"),
        ("new", {"spot": np.ones((5, 2)), "open": [None]}, r"write \[f\]"),
        ("new", {"spot": [np.ones((5, 3))], "open": [None]}, r"results\['spot'\]\[0\] must have shape"),
    ],
)
def test_bad_additions(label, results, message, study):
    with pytest.raises((TypeError, ValueError), match=message):
        study.add(label, results)


def test_the_share_of_targets_is_counted_over_problems_runs_and_levels(study):
    levels, curves = [1.0, 0.3, 0.01], [study.curves(problem, "igd")["ours"] for problem in study.results]
    spent, shares = jm.plot.targets(study, metric="igd", levels=levels).lines[0].get_data()
    for count, share in zip(spent, shares, strict=True):
        best = [np.where(n_evals <= count, values, np.inf).min(axis=1) for n_evals, values in curves]
        assert share == pytest.approx(np.mean(np.array(best)[..., None] <= levels))
    assert shares[0] < shares[-1] < 1
