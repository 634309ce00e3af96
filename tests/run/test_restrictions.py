"""`allowed`, `candidates`, `ask(fixed=)` and `revise`."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.support import ALGORITHMS, RandomSearch, parabolas

SMALL = jm.NSGA2(8)
slow = pytest.mark.slow


def in_two_spots(x):
    """It passes 1% of the square from -1 to 1."""
    return (abs(x[0]) - 0.5) ** 2 + (x[1] - 0.3) ** 2 < 0.02 / np.pi


KINDS = [jm.NSGA2, *(pytest.param(kind, marks=slow) for kind in ALGORITHMS[1:])]


@pytest.mark.parametrize("kind", KINDS)
def test_a_black_box_gets_only_allowed_designs_and_spends_its_budget(kind):
    seen, budget = [], 30 if kind is jm.Bayesian else 150
    box = jm.BlackBox(lambda x: (seen.append(x), parabolas(x))[1], [-1, -1], 1, allowed=in_two_spots)
    result = jm.minimize(box, kind(10), key=0, max_evals=budget)
    assert len(np.unique(seen, axis=0)) == result.n_evals == budget and in_two_spots(np.array(seen).T).all()
    assert result.status == jm.Status.BUDGET and np.median(result.front()[0][:, 1]) < 0.28  # Spots: 0.22 to 0.38.


@pytest.mark.parametrize(
    "algorithm",
    [SMALL, *(pytest.param(own, marks=slow) for own in (None, jm.with_cps(jm.MOEAD(8)), jm.with_gradients(SMALL)))],
)
@pytest.mark.slow
def test_a_jax_problem_computes_only_allowed_designs(algorithm):
    seen = []

    def fn(x, radius):
        jax.debug.callback(seen.append, x)
        return parabolas(x)

    problem = jm.Problem(
        fn, [-1, -1], 1, args=0.02 / np.pi, allowed=lambda x, size: (abs(x[0]) - 0.5) ** 2 + (x[1] - 0.3) ** 2 < size
    )
    runs = jm.sweep(problem, algorithm, key=0, n_seeds=2, max_evals=90 if algorithm else 25)
    assert (runs.n_evals == (90 if algorithm else 25)).all() and len(seen) >= runs.n_evals.sum()
    assert in_two_spots(np.array(seen).T * (1 - 1e-7)).mean() > 0.99 and (abs(np.array(seen)[:, 1] - 0.3) < 0.08).all()
    assert np.median(runs.x[..., 1][runs.front_mask]) < 0.26


@pytest.mark.slow
def test_a_repair_cannot_lead_to_a_forbidden_design():
    for kind, xp in ((jm.Problem, jnp), (jm.BlackBox, np)):
        problem = kind(
            parabolas, [-1, -1], 1, allowed=lambda x: x[1] > 0.1, repair=lambda x, xp=xp: xp.round(x * 4) / 4
        )
        result = jm.minimize(problem, SMALL, key=0, max_evals=32)
        assert result.n_evals == 32 and result.x[:, 1].min() > 0.1


@pytest.mark.parametrize("kind", [jm.Problem, jm.BlackBox])
def test_mistakes_in_a_rule_are_named_before_any_evaluation(kind):
    def run(allowed, **options):
        jm.minimize(kind(parabolas, [0, 0], 1, allowed=allowed), RandomSearch(), key=0, max_evals=9, **options)

    with pytest.raises(ValueError, match="allowed passes none of"):
        run(lambda x: x[0] > 2)
    with pytest.raises(TypeError, match="allowed must return one bool"):
        run(lambda x: x[0] - 2)
    with pytest.raises(TypeError, match="allowed must be a function"):
        run(True)
    with pytest.raises(ValueError, match="initial: rows 1 are designs that allowed"):
        run(lambda x: x[0] > 0.5, initial=[[0.7, 0], [0.2, 0]])


@pytest.mark.parametrize(
    "algorithm", [RandomSearch(8), pytest.param(SMALL, marks=slow), pytest.param(None, marks=slow)]
)
def test_a_discrete_space_ends_when_all_allowed_designs_are_done(algorithm):
    asked = []
    box = jm.BlackBox(parabolas, [0, 0], 5, integer=True, allowed=lambda x: asked.append(x) or x[0] < x[1])
    result = jm.minimize(box, algorithm, key=0, max_evals=100)
    assert (result.n_evals, result.status) == (15, jm.Status.EXHAUSTED) and len(asked) < 1000


@slow
def test_so_does_a_compiled_run():
    seen = []
    problem = jm.Problem(
        lambda x: jax.debug.callback(seen.append, x) or x, [0, 0], 5, integer=True, allowed=lambda x: x[0] < x[1]
    )
    result = jm.minimize(problem, RandomSearch(), key=0, max_evals=1000)
    assert result.status == jm.Status.EXHAUSTED and result.n_evals < 40 and len(np.unique(seen, axis=0)) == 15


@pytest.mark.parametrize("kind", [jm.Problem, jm.BlackBox])
def test_a_rule_that_reads_an_idle_variable_is_refused(kind):
    def run(allowed):
        variables = {"tube": jm.Binary(), "outer": jm.Real(0, 1), "inner": jm.Real(0, 1, when={"tube": True})}
        problem = kind(lambda d: (d["outer"], 1 - d["outer"]), variables=variables, allowed=allowed)
        return jm.minimize(problem, RandomSearch(30), key=0, max_evals=30).to_pandas()

    with pytest.raises((TypeError, ValueError), match=r"allowed.* an idle variable.*'inner': None"):
        run(lambda d: d["inner"] < d["outer"])
    rule = {jm.Problem: lambda d: ~d["tube"] | (d["inner"] < d["outer"])}
    assert run(rule.get(kind, lambda d: not d["tube"] or d["inner"] < d["outer"])).query("~tube").outer.min() < 0.4


NAMES = {"variables": {"heat": jm.Real(20, 80), "solvent": jm.Choice(["water", "ether"]), "time": jm.Real(0, 1)}}
NAMES["objectives"] = {"cost": "min", "purity": "max"}


def is_safe(design):
    return design["solvent"] != "ether" or design["heat"] < 35


def measure(design):
    return {
        "cost": design["heat"],
        "purity": design["heat"] - 99 * (design["time"] - design["heat"] / 100) ** 2,
        "waste": design["time"],
    }


def work(lab, n, **options):
    designs = lab.ask(n, **options)
    lab.tell(designs, [*map(measure, designs)])
    return designs


@pytest.mark.slow
def test_no_file_stores_the_rule(tmp_path):
    lab = jm.Optimizer(SMALL, **NAMES, max_evals=40, allowed=is_safe)
    work(lab, 10)
    lab.save(tmp_path / "lab")
    with pytest.raises(ValueError, match="Give it again, as allowed="):
        jm.Optimizer.load(tmp_path / "lab")
    designs = jm.Optimizer.load(tmp_path / "lab", allowed=is_safe).ask(30)
    assert designs == lab.ask(30) and len(designs) == 30 and all(map(is_safe, designs))


def test_fixed_values_hold_for_one_ask():
    lab = jm.Optimizer(RandomSearch(8), **NAMES, max_evals=60, allowed=is_safe)
    for heat in (60.3, 25, 41.7):  # The first come before the algorithm has begun.
        designs = work(lab, 6, fixed={"heat": heat})
        assert [design["heat"] for design in designs] == [heat] * 6 and all(map(is_safe, designs))
        assert len({design["time"] for design in designs}) > 3 and len({d["heat"] for d in work(lab, 8)}) > 3
    before = lab.to_pandas()
    for fixed, message in [
        ({"heat": 60, "solvent": "ether"}, "fits no design that allowed"),
        ({"hat": 60}, "fixed names 'hat'"),
        ({"heat": 90}, "its bounds are 20 and 80"),
        ({"solvent": "oil"}, "one of the options"),
        ({"heat": [30, 40]}, "must have 1 value"),
    ]:
        with pytest.raises(ValueError, match=message):
            lab.ask(2, fixed=fixed)
    pd.testing.assert_frame_equal(lab.to_pandas(), before)
    assert len(lab.ask(99)) == 18


@slow
def test_the_default_chooses_the_others_with_the_fixed_in_mind():
    misses = []
    for key in range(3):
        lab = jm.Optimizer(**NAMES, max_evals=30, key=key)
        for _ in range(20):
            work(lab, 1)
        misses += [abs(lab.ask(1, fixed={"heat": heat})[0]["time"] - heat / 100) for heat in (30, 50, 70)]
    assert np.median(misses) < 0.05  # At random it is 0.27.


def catalogue(size):
    rng = np.random.default_rng(0)
    columns = {
        "heat": rng.integers(20, 81, size),
        "solvent": rng.choice(["water", "ether"], size),
        "time": rng.random(size),
    }
    return pd.read_csv(io.StringIO(pd.DataFrame(columns).round(6).assign(supplier="x").to_csv()))


def rows(table):
    return [*table[["heat", "solvent", "time"]].itertuples(index=False, name=None)]


def test_only_candidates_are_asked_for_and_each_once(tmp_path):
    table = catalogue(40)
    lab = jm.Optimizer(SMALL, **NAMES, max_evals=99, candidates=table, allowed=is_safe)
    assert [design["solvent"] for design in work(lab, 2, fixed={"solvent": "ether"})] == ["ether"] * 2
    while not lab.done:
        work(lab, 5)
        lab.save(tmp_path / "lab")
        lab = jm.Optimizer.load(tmp_path / "lab", allowed=is_safe)
    assert sorted(rows(lab.to_pandas())) == sorted(rows(table.query("solvent == 'water' or heat < 35")))
    assert lab.result().status == jm.Status.EXHAUSTED


@pytest.mark.parametrize(("algorithm", "budget"), [(SMALL, 120), pytest.param(None, 30, marks=slow)])
def test_a_search_of_a_catalogue_beats_random_picking(algorithm, budget):
    table = catalogue(5000)
    box = jm.BlackBox(measure, **NAMES, candidates=table)
    late = pd.concat(
        jm.minimize(box, algorithm, key=key, max_evals=budget).evaluations.to_pandas()[budget // 2 :]
        for key in range(3)
    )
    assert set(rows(late)) <= set(rows(table)) and abs(late.time - late.heat / 100).median() < 0.15  # At random, 0.27.


def test_mistakes_in_a_catalogue_are_named():
    table = catalogue(5)
    for faulty, message in [
        (table.assign(heat=[30, 30, 81, 30, 30]), "candidates: rows 2 lie outside the bounds"),
        (table.drop(columns="time"), "candidates has no column 'time'"),
        (table[:0], "candidates is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            jm.BlackBox(measure, **NAMES, candidates=faulty)


@pytest.mark.slow
def test_revise_loses_no_row(tmp_path):
    lab, path = jm.Optimizer(SMALL, **NAMES, max_evals=20), tmp_path / "lab"
    work(lab, 16)
    lab.save(path)
    (waiting,), before = lab.ask(1, fixed={"heat": 70}), lab.to_pandas()
    narrow = NAMES["variables"] | {"heat": jm.Real(20, 50), "solvent": jm.Choice(["oil", "ether", "water"])}
    for options, message in [
        ({"variables": narrow}, "pending ids 16 outside the bounds"),
        ({"variables": NAMES["variables"] | {"more": jm.Binary()}}, "no value for it.* fill={'more'"),
        ({"variables": {"heat": jm.Real(20, 80)}}, "must keep the names"),
        ({"objectives": ["cost", "smell"]}, "objectives names 'smell', but row 0 has no number"),
        ({"limits": {"smell": (0, 1)}}, "limits names 'smell', but row 0 has no number"),
        ({"max_evals": 10}, "max_evals must be at least 17"),
    ]:
        with pytest.raises(ValueError, match=message):
            lab.revise(**options)
        pd.testing.assert_frame_equal(lab.to_pandas(), before)
    lab.tell([waiting], [measure(waiting)])
    lab.revise(variables=narrow, limits={"waste": (None, 0.4)}, max_evals=60)
    lab.save(path)
    lab = jm.Optimizer.load(path)
    after = lab.to_pandas()
    assert rows(after) == rows(before) and ((after.reason == "outside the bounds") == (after.heat > 50)).all()
    designs = [design for _ in range(4) for design in work(lab, 8)]
    assert max(design["heat"] for design in designs) <= 50 and "oil" in {design["solvent"] for design in designs}
    assert lab.result().n_evals == 49 and lab.result().to_pandas().eval("waste <= 0.4 and heat <= 50").all()
    lab.revise(variables=narrow | {"heat": jm.Real(20, 99)}, limits={}, thresholds={"purity": 45})
    lab.save(path)
    work(lab, 99)
    result = lab.result()
    assert lab.done and result.n_evals == len(result.evaluations) == 60 and not any(result.evaluations.reason)
    assert result.to_pandas().purity.min() >= 45 and (result.to_pandas().waste == result.to_pandas().time).all()


@pytest.mark.slow
def test_revise_without_declared_variables():
    lab = jm.Optimizer(SMALL, [0, 0], [3, 1], integer=[True, False], max_evals=50, initial=[[1, 0.5]])
    lab.tell(x := lab.ask(), x * [-1, 1])
    lab.revise(variables=jm.Real([0, 0], [9, 1]))
    x = np.vstack([(x := lab.ask(8), lab.tell(x, x * [-1, 1]))[0] for _ in range(5)])
    assert (x[:, 0] % 1 == 0).all() and x[:, 0].max() > 3
