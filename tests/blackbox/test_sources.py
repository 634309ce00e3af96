"""Fidelities, steps and related studies: their bookkeeping, and what the default makes of them."""

import concurrent.futures
import io

import jax
import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmoea as jm
from tests.support import ROOT, RandomSearch, start_python

slow = pytest.mark.slow
COSTS = {"fine": 2.0, "coarse": 0.3}
PLAIN = {"variables": {"a": jm.Real(0, 1), "b": jm.Real(0, 1)}, "objectives": {"cost": "min", "life": "max"}}


@jm.frozen
class Thrifty(RandomSearch):
    """Its slots go through all levels in turn. It counts the rows of each source."""

    def uses_sources(self):
        return True

    def init(self, key, population, space):
        return population, jax.numpy.zeros(len(space.costs), np.int32), np.append(np.flatnonzero(space.costs), -1)

    def ask(self, key, state, progress, n_candidates=1):
        return *super().ask(key, state[0], progress, n_candidates)[:2], state

    def sources_asked(self, state):
        return state[2][np.arange(self.pop_size) % len(state[2])]

    def tell(self, key, state, evaluated):
        return super().tell(key, state[0], evaluated), *state[1:]

    def tell_sources(self, state, rows, source):
        return state[0], state[1].at[source].add(rows.mask.astype(np.int32)), state[2]

    def population(self, state):
        return state[0]


def simulate(design, fidelity="fine"):
    """The coarse level flatters, so that any of its rows would be on a front."""
    bonus = 5 * (fidelity == "coarse")
    return {"cost": design["a"] - bonus, "life": design["a"] ** 0.5 - design["b"] ** 2 + bonus}


def check_result(result, budget, shares, column="fidelity"):
    frame = result.evaluations.to_pandas()
    asked = frame[frame.id >= 0]
    assert result.n_evals == len(asked) and budget - 1 < result.cost <= budget
    assert result.cost == pytest.approx(asked[column].map(shares).sum())
    true = frame[(frame[column].map(shares) == 1) & (frame.status == "done")]
    best = moocore.filter_dominated(true[["cost", "life"]], maximise=[False, True])
    np.testing.assert_array_equal(result.evaluations.front()[1], np.unique(best, axis=0))
    assert set(result.front()[1][:, 0]) <= set(true.cost) and result.status == jm.Status.BUDGET
    return frame


SHARES = {"fine": 1, "coarse": 0.15}


@settings(max_examples=8)
@given(st.integers(6, 30), st.booleans())
def test_cost_and_front_follow_from_the_calls(budget, is_vectorized):
    calls = []

    def fn(design, level):
        calls.extend([level] * np.size(design["a"]))
        return simulate(design, level)

    box = jm.BlackBox(fn, **PLAIN, fidelities=COSTS, vectorized=is_vectorized)
    frame = check_result(jm.minimize(box, Thrifty(), key=budget, max_evals=budget), budget, SHARES)
    assert sorted(frame.fidelity) == sorted(calls) and ("coarse" in calls) == (budget > 6)


def test_a_run_that_is_cut_off_goes_on_as_an_unbroken_one(tmp_path):
    def fn(design, level):
        if (left.pop() if left else None) == "cut":
            raise KeyboardInterrupt
        return simulate(design, level)

    left, box = [], jm.BlackBox(fn, **PLAIN, fidelities=COSTS, trust_checkpoint=True)
    whole = jm.minimize(box, Thrifty(), key=0, max_evals=20).evaluations.to_pandas().drop(columns="seconds")
    for n_calls in (8, 3, 7):
        left[:] = ["cut", *[None] * n_calls]
        assert jm.minimize(box, Thrifty(), key=0, max_evals=20, checkpoint=tmp_path / "run.npz").cost < 19
    (tmp_path / "run.npz").unlink()
    with pytest.warns(UserWarning, match="is missing"):
        result = jm.minimize(box, Thrifty(), key=0, max_evals=20, checkpoint=tmp_path / "run.npz")
    pd.testing.assert_frame_equal(check_result(result, 20, SHARES).drop(columns="seconds"), whole)
    jm.save(tmp_path / "result.npz", result)
    for name in ("run.npz", "result.npz"):
        check_result(jm.load(tmp_path / name), 20, SHARES)
    with pytest.raises(ValueError, match="fidelities or n_steps differ"):
        other = jm.BlackBox(fn, **PLAIN, fidelities={"coarse": 1, "fine": 2})
        jm.minimize(other, Thrifty(), key=0, max_evals=20, checkpoint=tmp_path / "run.npz")


STEPS = {1: 1 / 9, 3: 1 / 3, 9: 1}


@pytest.mark.parametrize("workers", [None, 2, "threads"])
def test_each_generator_is_closed_after_the_steps_that_are_charged(workers, tmp_path):
    def train(design):
        values, step = {}, 0
        try:
            while True:
                step += 1
                values.update(cost=design["a"] - 9 + step, life=design["a"] ** 0.5 - design["b"] ** 2)
                yield values
        finally:
            with (tmp_path / "closed").open("a") as file:
                print(step, file=file)

    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        pool = {"executor": threads, "workers": 2} if workers == "threads" else {"workers": workers}
        result = jm.minimize(jm.BlackBox(train, **PLAIN, n_steps=9, **pool), Thrifty(), key=0, max_evals=12)
    frame = check_result(result, 12, STEPS, "step")
    assert sorted(np.loadtxt(tmp_path / "closed")) == sorted(frame.step) and set(frame.step) == set(STEPS)
    np.testing.assert_allclose(frame.cost, frame.a - 9 + frame.step)


def test_a_generator_that_ends_early_has_failed_and_says_so():
    def train(design):
        yield from [simulate(design)] * (9 if design["b"] < 0.7 or not started else 2)

    started = []
    box = jm.BlackBox(train, **PLAIN, n_steps=9)
    with pytest.warns(UserWarning, match="ended after 2 of its"):
        result = jm.minimize(box, Thrifty(), key=0, max_evals=30, callback=started.append, callback_every=1)
    frame = check_result(result, 30, STEPS, "step")[1:]
    assert ((frame.status == "failed") == ((frame.b >= 0.7) & (frame.step > 2))).all() and result.n_failed


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (simulate, {"fidelities": ["coarse", "fine"]}, "must give each level a cost"),
        (simulate, {"fidelities": {"coarse": 0, "fine": 1}}, r"fidelities\['coarse'\] must be a cost above 0"),
        (simulate, {"fidelities": {"a": 1, "b": 1}}, "cost the same"),
        (simulate, {"fidelities": {(1, 2): 1}}, "Name it by a text or a number"),
        (simulate, {"fidelities": COSTS, "n_steps": 3}, "not both"),
        (lambda design: 0, {"fidelities": COSTS}, r"fn\(design, fidelity\)"),
        (simulate, {"n_steps": 9}, "must be a generator"),
        (lambda design: (simulate(design) for _ in range(8)), {"n_steps": 9}, "ended after 8 of its 9"),
        (lambda design: (simulate(design) for _ in range(8)), {}, "as n_steps="),
    ],
)
def test_bad_levels(fn, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.minimize(jm.BlackBox(fn, **PLAIN, **options), Thrifty(), key=0, max_evals=12)


def filled(sheet):
    for row in sheet.index[sheet.status == "pending"]:
        sheet.loc[row, ["cost", "life"]] = list(simulate(sheet.loc[row], sheet.fidelity[row]).values())
    return sheet


def laboratory(path, **options):
    return jm.Optimizer(Thrifty(), **PLAIN, max_evals=15, fidelities=COSTS, checkpoint=path, **options)


def test_a_laboratory_finds_its_levels_in_the_sheet(tmp_path):
    while not (lab := laboratory(tmp_path / "lab.npz")).done:
        lab.ask(4)
        sheet = pd.read_csv(io.StringIO(lab.to_pandas().to_csv(index=False)))
        assert lab.pending_fidelities == sheet.fidelity[sheet.status == "pending"].tolist()
        with pytest.raises(ValueError, match=r"but the id .* is of the level"):
            lab.tell(filled(sheet.copy()).replace({"fine": "coarse", "coarse": "fine"}))
        lab.tell(filled(sheet).rename(columns=str.title).replace({"coarse": " Coarse"}))
    lab.add([{"a": 0.5, "b": 0.0}], [simulate({"a": 0.5, "b": 0.0}, "coarse") | {"fidelity": "coarse"}])
    with pytest.raises(ValueError, match="has 'medium' under 'fidelity', but the levels are"):
        lab.add([{"a": 0.5, "b": 0.0}], [{"cost": 0, "life": 0, "fidelity": "medium"}])
    lab.revise(variables=PLAIN["variables"] | {"b": jm.Real(0, 2)})
    assert "coarse" in set(check_result(lab.result(), 15, SHARES).fidelity[1:])


def test_an_abandoned_cheap_design_is_not_charged():
    lab = laboratory(None)
    lab.tell(x := lab.ask(), [simulate(design) for design in x])
    x = lab.ask(2)
    assert lab.pending_fidelities == ["coarse", "fine"]
    lab.abandon(lab.pending_ids[:1])
    lab.tell(x[1:], [simulate(x[1])])
    assert lab.result().cost == 7


@pytest.fixture(scope="module")
def old():
    return jm.minimize(jm.BlackBox(simulate, **PLAIN, fidelities=COSTS), Thrifty(), key=1, max_evals=20)


def test_cheap_rows_never_pass_for_true_start_points(old, tmp_path):
    lab = laboratory(tmp_path / "lab.npz")
    lab.add(old.evaluations.to_pandas())
    given = old.evaluations, old.evaluations.to_pandas(), lab.evaluations(), lab.evaluations().to_pandas()
    for initial in given:
        result = jm.minimize(
            jm.BlackBox(simulate, **PLAIN, fidelities=COSTS), Thrifty(), key=0, max_evals=3, initial=initial
        )
        assert len(check_result(result, 3, SHARES)) > old.n_evals
        with pytest.raises(ValueError, match="of a cheap level, which this problem does not have"):
            jm.minimize(jm.BlackBox(simulate, **PLAIN), Thrifty(), key=0, max_evals=3, initial=initial)
    with pytest.raises(ValueError, match="says 'not the true level'"):
        jm.Optimizer(Thrifty(), **PLAIN, max_evals=9).add(given[1])


def test_a_published_algorithm_evaluates_the_truth_and_starts_from_the_best_related_designs(old):
    box = jm.BlackBox(simulate, **PLAIN, fidelities=COSTS, allowed=lambda design: design["a"] > 0.2)
    frame = check_result(jm.minimize(box, RandomSearch(), key=0, max_evals=12, related=[old]), 12, SHARES)
    assert set(frame.fidelity) == {"fine"} and frame.a.min() > 0.2
    assert frame.a.isin(old.evaluations.front()[0]["a"]).tolist() == [True] * 3 + [False] * 9


@slow
def test_a_host_is_not_told_of_levels_that_its_wrapper_does_not_use():
    boxes = (jm.BlackBox(simulate, **PLAIN, fidelities=costs) for costs in (COSTS, None))
    designs = (
        jm.minimize(box, jm.Wrapper(jm.Bayesian(n_initial=4)), key=0, max_evals=7).evaluations.x for box in boxes
    )
    np.testing.assert_array_equal(*designs)


def test_related_start_points_keep_to_a_rule_under_jit(old):
    problem = jm.Problem(simulate, **PLAIN, allowed=lambda design: design["a"] > 0.2)
    first = jax.jit(lambda key: jm.minimize(problem, RandomSearch(), key=key, max_evals=6, related=old).x[:, 0])(0)
    assert first.min() > 0.2 and np.isin(first, np.float32(old.evaluations.front()[0]["a"])).sum() == 3


def counted(lab):
    return lab._study.proposer.run.state[1].tolist()


def test_related_rows_are_read_by_name_kept_in_the_file_and_in_no_front(old, tmp_path):
    frame = old.evaluations.to_pandas()
    n_true, other = np.sum(frame.fidelity == "fine"), frame.drop(columns="reason").iloc[:, ::-1].assign(note="=1")
    lab = laboratory(tmp_path / "lab.npz", related=[old, frame, other])
    lab.tell(x := lab.ask(), [simulate(design) for design in x])
    assert counted(lab) == [n_true, n_true, len(frame), 0] and len(lab.result().evaluations) == 6
    copy = jm.Optimizer.load(tmp_path / "lab.npz")
    copy.revise(variables=PLAIN["variables"] | {"c": jm.Real(0, 1)}, fill={"c": 0.5})
    copy.ask(1)
    assert counted(copy) == counted(lab)
    with pytest.raises(ValueError, match="its related differs"):
        laboratory(tmp_path / "lab.npz", related=[old])
    faults = {"has no column 'life'": frame.drop(columns="life"), "has no column 'b'": frame.drop(columns="b")}
    for message, related in (faults | {"must be a result or": [1.0], "has no row": frame[:0]}).items():
        with pytest.raises((TypeError, ValueError), match=rf"related\[0\] {message}"):
            laboratory(None, related=related)


@slow
def test_a_study_of_version_4_with_sources_goes_on():
    lab = jm.Optimizer.load(path := ROOT / "tests/stored/v4/sources.npz")
    assert jm.load(path).cost == pytest.approx(3.75) and lab.pending_fidelities == ["coarse"]
    while not lab.done:
        lab.tell(x := lab.ask(), [*map(simulate, x, lab.pending_fidelities)])
    check_result(lab.result(), 8, SHARES)


CENTERS = np.array([0.2, 0.8, 0.3, 0.7, 0.6])


def valley(x, scale=1.0, centers=CENTERS):
    """The front is the line from (0, 1) to (1, 0)."""
    height = 4 * ((x[1:] - centers) ** 2).sum()
    return scale * (x[0] + height), scale * (1 - x[0] + height)


def median_gap(problem, **options):
    runs = jm.sweep(problem, key=0, n_seeds=5, max_evals=16, **options)
    return np.median(1 - runs.hypervolume([1.1, 1.1]) / 0.71), runs


@slow
@pytest.mark.parametrize("kind", ["fidelities", "n_steps", "related"])
def test_the_default_gains_by_a_good_source_and_loses_little_by_a_bad_one(kind, optimized):
    def gap(source_fn):
        if kind == "related":
            x = np.random.default_rng(0).random((100, 6))
            frame = pd.DataFrame(
                [[*own, *source_fn(own)] for own in x], columns=[*(f"x{j}" for j in range(6)), "f0", "f1"]
            )
            return median_gap(jm.Problem(valley, [0] * 6, 1), related=[frame])[0]
        if kind == "fidelities":
            fn, levels = lambda x, level: valley(x) if level else source_fn(x), {0: 1, 1: 20}
        else:
            fn, levels = lambda x: (valley(x) if step > 12 else source_fn(x) for step in range(27)), 27
        return median_gap(jm.BlackBox(fn, [0] * 6, 1, **{kind: levels}))[0]

    alone = median_gap(jm.BlackBox(valley, [0] * 6, 1))[0]
    assert gap(lambda x: np.add(valley(x, 3.0, CENTERS + 0.02), 7)) < 0.5 * alone
    assert gap(lambda x: np.negative(valley(x))) < 1.5 * alone


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"workers": 3, "executor": concurrent.futures.ThreadPoolExecutor(3)},
        {"noisy": True},
        {"candidates": pd.DataFrame({"a": np.arange(60) / 60, "b": np.arange(60) % 7 / 7, "kind": ["x", "y"] * 30})},
    ],
    ids=["workers", "noise", "candidates"],
)
def test_the_default_with_limits_mixed_variables_and_a_level_that_fails(options, tmp_path, optimized):
    def fn(design, level):
        if level == "coarse" and design["b"] > 0.8:
            return np.nan
        return simulate(design, level) | {"load": design["a"] + (design["kind"] == "y")}

    variables = PLAIN["variables"] | {"kind": jm.Choice(["x", "y"])}
    box = jm.BlackBox(fn, **PLAIN | {"variables": variables}, fidelities=COSTS, limits={"load": (None, 0.8)}, **options)
    result = jm.minimize(box, key=0, max_evals=14, history=2)
    frame, (x, f) = result.evaluations.to_pandas(), result.front()
    assert result.cost == pytest.approx(frame.fidelity.map(SHARES).sum()) and 13 < result.cost <= 14
    assert (frame.fidelity == "coarse").sum() > 5 and len(f) > 3 and set(x["kind"]) == {"x"}
    np.testing.assert_allclose(f[:, 0], x["a"], atol=0.05)
    assert "noisy" in options or not frame.duplicated(["a", "b", "kind", "fidelity"]).any()
    assert 7 <= result.history.n_evals[0] < 11 and set(result.to_pandas().fidelity) == {"fine"}
    jm.report(result, tmp_path / "run.html")
    assert "Cost, in full evaluations" in (tmp_path / "run.html").read_text()


@slow
def test_the_default_is_the_same_when_it_is_named(old):
    problem = jm.Problem(simulate, **PLAIN)
    runs = (
        jm.minimize(problem, own, key=0, max_evals=8, related=old) for own in (None, jm.default_algorithm(problem, 8))
    )
    jax.tree.map(np.testing.assert_array_equal, *runs)


KILLED = """
import os, sys
from tests.blackbox.test_sources import *

def fn(design, level):
    calls.append(level)
    if len(calls) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
    return simulate(design, level)

calls = []
box = jm.BlackBox(fn, **PLAIN, fidelities=COSTS, trust_checkpoint=True)
result = jm.minimize(box, key=0, max_evals=10, checkpoint=sys.argv[1])
"""


@slow
def test_processes_that_are_killed_share_one_budget(tmp_path):
    path = tmp_path / "run.npz"
    for process in [start_python(KILLED, str(path), str(n_calls)) for n_calls in (4, 7)]:
        process.communicate()
        assert process.returncode == -9
    box = jm.BlackBox(simulate, **PLAIN, fidelities=COSTS, trust_checkpoint=True)
    frame = check_result(jm.minimize(box, key=0, max_evals=10, checkpoint=path), 10, SHARES)
    assert frame.id.tolist() == list(range(len(frame))) and (frame.fidelity == "coarse").sum() > 5


def test_a_cheap_level_that_failed_does_not_lend_its_name_to_a_true_row():
    lab = jm.Optimizer(Thrifty(), **PLAIN, max_evals=9, fidelities=COSTS)
    rows = {"a": 0.5, "b": 0.5, "cost": [1.0, np.nan], "life": [1.0, np.nan], "fidelity": ["fine", "coarse"]}
    lab.add(pd.DataFrame(rows | {"status": ["done", "failed"]}))
    assert lab.result().to_pandas().fidelity.tolist() == ["fine"]
