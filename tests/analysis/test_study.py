import csv
import html
import sys

import jax
import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest
from scipy import stats

import jaxmoea as jm
from jaxmoea.analysis import statistics
from tests.support import RandomSearch, assert_same

NASTY = "=a|b <i> 5% $x_1$ &\\\n#"
ALGORITHMS = {
    "base": jm.NSGA2(10),
    NASTY: jm.NSGA2(10, crossover=jm.operators.SBX(prob=0), mutation=jm.operators.PM(rate=0)),
    "_twin": jm.NSGA2(10),
}
CALLS = []


def simulate(x):
    CALLS.append(x)
    return x[0] + x[1], -(1 - x[0] + x[1])


PROBLEMS = {
    "ZDT1": jm.problems.zdt1(n_var=4),
    "[own]": jm.BlackBox(simulate, [0, 0], 1, maximize=[False, True], cache=False),
}


@pytest.fixture(scope="module")
def study():
    return jm.compare(PROBLEMS, ALGORITHMS, key=0, n_seeds=8, max_evals={"ZDT1": 400, "[own]": 150}, history=4)


def test_values_equal_moocore_against_one_yardstick(study):
    assert_same(
        study.results["ZDT1"]["base"],
        jm.sweep(PROBLEMS["ZDT1"], jm.NSGA2(10), key=0, n_seeds=8, max_evals=400, history=4),
    )
    fronts = [run.front()[1] for run in study.results["ZDT1"]["base"]]
    np.testing.assert_allclose(
        study.values("igd")["ZDT1"]["base"],
        [moocore.igd(f, PROBLEMS["ZDT1"].pareto_front()) for f in fronts],
        rtol=1e-4,
    )
    runs, (front, point, source) = study.results["[own]"], study.yardsticks["[own]"]
    pooled = np.unique(np.vstack([run.front()[1] for row in runs.values() for run in row]), axis=0)
    assert (
        source == "pooled"
        and sorted(front.tolist()) == moocore.filter_dominated(pooled, maximise=[False, True]).tolist()
    )
    expected = [moocore.hypervolume(run.front()[1], ref=point, maximise=[False, True]) for run in runs[NASTY]]
    np.testing.assert_allclose(study.values("hypervolume")["[own]"][NASTY], expected, rtol=1e-4)


@pytest.mark.parametrize("metric", ["igd", "hypervolume"])
def test_tests_equal_scipy(study, metric):
    values, found = study.values(metric)["ZDT1"], study.wilcoxon(metric)["ZDT1"]
    assert found[NASTY].p_value == pytest.approx(stats.mannwhitneyu(values["base"], values[NASTY]).pvalue)
    assert found[NASTY].adjusted == pytest.approx(2 * found[NASTY].p_value) and found[NASTY].effect < 0.1
    assert (found[NASTY].mark, found["_twin"].mark, found["_twin"].effect) == ("-", "~", 0.5)
    assert study.wilcoxon(metric, baseline=NASTY)["ZDT1"]["base"].mark == "+"
    assert study.kruskal(metric)["ZDT1"] == pytest.approx(stats.kruskal(*values.values()).pvalue)
    ranking = study.friedman(metric)
    assert ranking.ranks == {"base": 1.5, NASTY: 3, "_twin": 1.5} and ranking.p_value == pytest.approx(np.exp(-2))


def test_holm_and_degenerate_samples():
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])
    same = {"a": np.full(5, np.inf), "b": np.full(5, np.inf)}
    assert statistics.against_baseline(same, "a", 0.05)["b"] == (1, 1, 0.5, "~") and statistics.kruskal(same) == 1


def test_labels_stay_text(study, tmp_path):
    header, _, first, _, totals, _, note = study.to_markdown("igd").splitlines()
    assert r"=a\|b &lt;i&gt; 5% \$x\_1\$ &amp;\\ #" in header and header.replace(r"\|", "").count("|") == 5
    sample = study.values()["ZDT1"]["base"]
    assert (
        f"**{sample.mean():.3e} ({sample.std(ddof=1):.1e})**" in first and "0/2/0" in totals and "pooled front" in note
    )
    assert f"{np.median(sample):.3e} [" in study.to_markdown("igd", summary="median")
    latex = study.to_latex("igd")
    assert r"=a\textbar{}b \textless{}i\textgreater{} 5\% \$x\_1\$ \&\textbackslash{} \#" in latex
    assert "\n{[}own] & " in latex and r"$\sim$" in latex
    mantissa, exponent = f"{sample.mean():.3e}".split("e")
    assert rf"\boldmath ${mantissa} \times 10^{{{int(exponent)}}}$" in latex and r"\caption{IGD: mean" in latex
    assert html.escape(NASTY) in study._repr_html_() and "<i>" not in study._repr_html_()
    study.to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 48 and rows[8]["algorithm"] == "'" + NASTY and float(rows[0]["igd"]) == sample[0]
    assert study.to_pandas().algorithm[8] == NASTY and list(study.to_pandas("igd").columns) == ["Problem", *ALGORITHMS]


def test_an_enlarged_study_computes_only_what_is_missing(tmp_path):
    def run(names, n_seeds, max_evals=30):
        CALLS.clear()
        problems, algorithms = {"../own": PROBLEMS["[own]"]}, {name: ALGORITHMS[name] for name in names}
        found = jm.compare(
            problems, algorithms, key=0, n_seeds=n_seeds, max_evals=max_evals, history=4, checkpoint=tmp_path / "s"
        )
        return len(CALLS), found.results["../own"]["base"]

    assert run(["base"], 2)[0] == 60
    assert run(["base", NASTY], 2)[0] == 60
    assert run(["base"], 1)[0] == 0
    calls, runs = run(["base"], 3, 40)
    assert calls == 10 + 10 + 40 and [path.name for path in tmp_path.iterdir()] == ["s"]
    assert_same(runs.x, jm.sweep(PROBLEMS["[own]"], ALGORITHMS["base"], key=0, n_seeds=3, max_evals=40, history=4).x)


@pytest.mark.parametrize("n_seeds", [1, 2])
def test_only_the_seeds_that_are_asked_for_cost_evaluations(n_seeds, tmp_path):
    def fn(x):
        calls.append(x)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return x

    def run(n_seeds):
        problems = {"own": jm.BlackBox(fn, [0, 0], 1, cache=False)}
        return jm.compare(
            problems, {"base": RandomSearch(10)}, key=0, n_seeds=n_seeds, max_evals=20, checkpoint=tmp_path
        )

    calls = []
    with pytest.raises(KeyboardInterrupt):
        run(6)
    assert run(n_seeds).results["own"]["base"].n_evals.tolist() == [20] * n_seeds and len(calls) <= 20 * n_seeds + 6
    run(6)
    assert len(calls) == 6 * 20 + 1


@pytest.mark.parametrize("n_obj", [7, 10])
def test_a_hypervolume_in_many_objectives_is_a_stated_estimate(n_obj):
    box = jm.BlackBox(lambda x: x / np.linalg.norm(x), [0.1] * n_obj, 1, n_obj)
    call = {"key": 0, "n_seeds": 2, "max_evals": 10, "ref_point": [1.1] * n_obj, "normalize": False}
    study = jm.compare({"ball": box}, {"base": RandomSearch(10)}, **call)
    exact = [moocore.hypervolume(f, ref=1.1) for f in study.results["ball"]["base"].f]
    found = study.values("hypervolume")["ball"]["base"]
    assert found == pytest.approx(exact, rel=0.005) and found != pytest.approx(exact, rel=1e-9)
    assert "hypervolume is an estimate" in study.to_markdown("hypervolume")


@pytest.mark.parametrize("radius", [0.06, 0.0])
def test_convergence_is_drawn_from_where_any_run_is_feasible(radius):
    problem = jm.Problem(lambda x: x, [0, 0], 1, constraints=lambda x: ((x - 0.5) ** 2).sum() - radius**2 + 1e-9)
    call = {"key": 0, "n_seeds": 8, "max_evals": 30, "history": 3, "reference": [[0.4, 0.5], [0.5, 0.4]]}
    study = jm.compare({"spot": problem}, {"base": jm.NSGA2(10)}, **call)
    is_feasible, ax = np.isfinite(study.curves("spot")["base"][1]), jm.plot.convergence(study)
    assert np.isfinite(ax.lines[0].get_ydata()).tolist() == is_feasible.any(axis=0).tolist()
    assert 0 < is_feasible[:, 0].mean() < 0.5 if radius else ax.texts[0].get_text() == "no feasible point"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_evals": {"ZDT1": 50}}, "max_evals has the labels"),
        ({"max_evals": {"ZDT1": 5, "[own]": 50}}, "at least 10"),
        ({"algorithms": [jm.NSGA2()]}, "algorithms must be a dict"),
        ({"ref_point": [1, 2, 3]}, "ref_point"),
        ({"reference": {"typo": [[0, 0]]}}, "reference has the labels"),
    ],
)
def test_bad_studies_fail_before_any_evaluation(options, message):
    CALLS.clear()
    call = {
        "problems": dict(reversed(PROBLEMS.items())),
        "algorithms": ALGORITHMS,
        "key": 0,
        "n_seeds": 2,
        "max_evals": 50,
    }
    with pytest.raises((TypeError, ValueError), match=message):
        jm.compare(**(call | options))
    assert not CALLS


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_plots_of_a_study(study):
    ax = jm.plot.convergence(study, "ZDT1")
    np.testing.assert_allclose(
        ax.lines[0].get_xydata()[-1], [400, np.median(study.values()["ZDT1"]["base"])], rtol=1e-5
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.get_legend().get_texts())) == ("evaluations", "IGD", 3)
    ax.figure.canvas.draw()  # The labels must not be read as mathematics.
    ax = jm.plot.box(study, "[own]", "hypervolume")
    assert len(ax.patches) == 3 and ax.get_ylabel() == "Hypervolume"
    ax.figure.canvas.draw()
    with pytest.raises(ValueError, match="problem must be one of"):
        jm.plot.box(study)


def test_attainment_surfaces_are_reached_by_that_share_of_runs(study):
    runs = study.results["[own]"]["base"]
    ax = jm.plot.attainment(runs)
    for line, needed in zip(ax.lines, (1, 4, 8), strict=True):
        for corner in line.get_xydata()[1:-1] * [1, -1]:
            counts = [
                sum((run.front()[1] * [1, -1] <= corner - gap).all(axis=1).any() for run in runs) for gap in (0, 1e-9)
            ]
            assert counts[0] >= needed > counts[1]
    assert "maximised" in ax.get_ylabel()


def test_missing_extras_are_named(study, monkeypatch):
    for module in ("matplotlib.pyplot", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"jaxmoea\[plot\]"):
        jm.plot.front(jax.tree.map(lambda v: v[0], study.results["ZDT1"]["base"]))
    with pytest.raises(ImportError, match=r"jaxmoea\[tables\]"):
        study.to_pandas()
