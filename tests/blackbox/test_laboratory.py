"""Asking for any number, adding, abandoning, correcting, and the way through a spreadsheet."""

import io
import tempfile
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from scipy.spatial.distance import pdist

import jaxmoea as jm
from jaxmoea.blackbox.programs import Programs
from tests.blackbox.test_optimizer import make, values
from tests.support import RandomSearch, assert_same, seeds

BUDGET = 40


class Laboratory(RuleBasedStateMachine):
    """The model is two dicts by id, and every value is drawn afresh, so a row with another's values shows."""

    def __init__(self):
        super().__init__()
        self.folder, self.rng = tempfile.TemporaryDirectory(), np.random.default_rng(0)
        self.optimizer, self.pending, self.done, self.used = make(jm.NSGA2(4), max_evals=BUDGET), {}, {}, set()
        self.counts = False

    def teardown(self):
        self.folder.cleanup()

    def some(self, ids, seed):
        rng = np.random.default_rng(seed)
        return rng.permutation(list(ids))[: rng.integers(1, len(ids) + 1)].tolist()

    def fresh(self, count):
        return np.where(self.rng.random((count, 1)) < 0.15, np.nan, self.rng.integers(1, 10**6, (count, 2)))

    @rule(n=st.none() | st.integers(0, 7))
    def ask(self, n):
        left = BUDGET - len(self.pending) - sum(i >= 0 for i in self.done)
        x, self.counts = self.optimizer.ask(n), self.counts or n is not None
        ids = self.optimizer.pending_ids.tolist()
        new = dict(zip(ids[len(ids) - len(x) :], x.tolist(), strict=True))
        if n is None and (self.pending or self.counts):
            assert new == self.pending
            return
        assert len(new) == min(n, left) if n is not None else len(new) >= min(1, left)
        assert self.used.isdisjoint({*new, *map(tuple, x)}) and len(set(map(tuple, x))) == len(x)
        self.pending |= new
        self.used |= {*new, *map(tuple, x)}

    @precondition(lambda self: self.pending)
    @rule(seed=seeds, form=st.sampled_from(["designs", "ids", "sheet"]))
    def tell(self, seed, form):
        ids = self.some(self.pending, seed)
        x, f = [self.pending.pop(i) for i in ids], self.fresh(len(ids))
        if form == "sheet":
            sheet = self.optimizer.to_pandas().set_index("id")
            sheet.loc[ids, ["f0", "f1"]] = f
            sheet.loc[ids, "status"] = np.where(np.isnan(f[:, 0]), "failed", "pending")
            self.optimizer.tell(pd.read_csv(io.StringIO(sheet.iloc[::-1].to_csv(float_format="%.15g"))))
        else:
            self.optimizer.tell(*((x, f) if form == "designs" else (None, f)), ids=None if form == "designs" else ids)
        self.done |= dict(zip(ids, np.hstack([x, f]).tolist(), strict=True))

    @rule(count=st.integers(1, 3))
    def add(self, count):
        rows, first = np.hstack([self.rng.random((count, 2)), self.fresh(count)]), min([0, *self.done]) - 1
        self.optimizer.add(rows[:, :2], rows[:, 2:])
        self.done |= {first - i: row for i, row in enumerate(rows.tolist())}

    @precondition(lambda self: self.pending)
    @rule(seed=seeds)
    def abandon(self, seed):
        self.optimizer.abandon(ids := self.some(self.pending, seed))
        self.pending = {i: x for i, x in self.pending.items() if i not in ids}

    @precondition(lambda self: self.done)
    @rule(seed=seeds)
    def correct(self, seed):
        ids = self.some(self.done, seed)[:2]
        self.optimizer.tell(None, f := self.fresh(len(ids)), ids=ids, replace=True)
        self.done |= {i: self.done[i][:2] + row for i, row in zip(ids, f.tolist(), strict=True)}

    @rule(goes_on_from_it=st.booleans())
    def save(self, goes_on_from_it):
        self.optimizer.save(path := Path(self.folder.name) / "lab")
        assert len(jm.load_evaluations(path).x) == len(jm.load(path).evaluations) == len(self.done)
        self.optimizer = jm.Optimizer.load(path) if goes_on_from_it else self.optimizer

    @invariant()
    def agrees(self):
        sheet, result = self.optimizer.to_pandas(), self.optimizer.result()
        expected = self.done | {i: [*x, np.nan, np.nan] for i, x in self.pending.items()}
        assert sorted(sheet["id"]) == sorted(expected) and set(sheet["id"][sheet["status"] == "pending"]) == {
            *self.pending
        }
        rows = np.reshape([expected[i] for i in sheet["id"]], (-1, 4))
        np.testing.assert_array_equal(sheet[["x0", "x1", "f0", "f1"]], rows)
        asked = np.reshape([row for i, row in self.done.items() if i >= 0], (-1, 4))
        assert (result.n_evals, result.n_failed) == (len(asked), np.isnan(asked[:, 2]).sum())
        good = rows[~np.isnan(rows[:, 2])]
        assert set(map(tuple, np.hstack([result.x, result.f])[result.front_mask])) <= set(map(tuple, good))
        if len(good):  # NSGA-II never loses the ends of its front.
            assert (result.f[result.front_mask].min(axis=0) == good[:, 2:].min(axis=0)).all()
            assert result.evaluations.front()[1].tolist() == sorted(moocore.filter_dominated(good[:, 2:]).tolist())


test_any_order_of_calls = pytest.mark.slow(Laboratory.TestCase)
test_any_order_of_calls.settings = settings(max_examples=20, stateful_step_count=30)


def test_a_loaded_optimiser_asks_what_the_saved_one_would(tmp_path):
    optimizer = make()
    for step, n in enumerate((3, 5, 2, 6)):
        optimizer.save(tmp_path / "lab")
        twin = jm.Optimizer.load(tmp_path / "lab")
        np.testing.assert_array_equal(twin.ask(n), x := optimizer.ask(n))
        optimizer.tell(x[step % 2 :], values(x[step % 2 :]))
    assert repr(optimizer) == "Optimizer(running, n_evals=14 of 30, pending=2)"
    assert "status=running" in repr(optimizer.result()) and optimizer.result().status is jm.Status.INTERRUPTED


def test_a_small_space_is_used_up_and_an_abandoned_design_never_returns():
    optimizer, seen = make(integer=True, max_evals=99), []
    while not optimizer.done:
        seen += map(tuple, x := optimizer.ask(4))
        optimizer.abandon(optimizer.pending_ids[:1])
        optimizer.tell(x[1:], values(x[1:]))
    assert len(seen) == len(set(seen)) == 25 and optimizer.result().status is jm.Status.EXHAUSTED


@pytest.mark.slow
@pytest.mark.xdist_group("laboratory-bayesian")
def test_bayesian_steers_away_from_what_is_pending_and_forgets_a_typo():
    def begun(typo):
        optimizer = make(jm.Bayesian(), max_evals=60)
        x = optimizer.ask(12)
        optimizer.tell(x, values(x) - typo * (np.arange(12) == 7)[:, None])
        optimizer.tell(x[7], values(x[7:8]), replace=True)
        return optimizer

    corrected, x = begun(50), begun(0).ask(6)
    assert np.median(abs(x[:, 1])) < 0.15 and pdist(x).min() > 0.04  # The front is the unit segment with x1 = 0.
    assert_same(corrected.result(), begun(0).result())
    np.testing.assert_array_equal(corrected.ask(6), x)


def test_start_points_are_evaluations_and_one_outside_the_bounds_is_in_no_front(tmp_path):
    x = np.random.default_rng(0).uniform(-2, 2, (24, 2))
    x[5], f = 3, values(x) - 99 * (np.arange(24) == 5)[:, None]
    with pytest.warns(UserWarning, match="rows 5 lie outside the bounds"):
        optimizer = make(initial=jm.Evaluated(x, f))
    optimizer.tell(new := optimizer.ask(4), values(new))
    optimizer.save(tmp_path / "lab")
    jm.save(tmp_path / "result", optimizer.result())
    loaded = jm.Optimizer.load(tmp_path / "lab")
    for result in (optimizer.result(), loaded.result(), jm.load(tmp_path / "lab"), jm.load(tmp_path / "result")):
        table = result.evaluations.to_pandas()
        assert table[["x0", "x1"]].to_numpy().tolist() == [*x.tolist(), *new.tolist()] and result.n_evals == 4
        assert table["reason"][5] == "outside the bounds" and result.evaluations.front()[1].min() >= 0 <= result.f.min()
    assert len(optimizer.to_pandas()) == 28 and len(optimizer.evaluations().x) == 4
    loaded.tell(None, [-1, -1], ids=[-3], replace=True)
    assert loaded.result().front()[0].tolist() == [x[2].tolist()]
    loaded.save(tmp_path / "lab")
    assert jm.Optimizer.load(tmp_path / "lab").result().front()[1].tolist() == [[-1, -1]]


def test_the_printed_result_points_to_what_the_members_lack():
    optimizer, t = make(), np.linspace(0, 1, 9)
    optimizer.add(x := np.column_stack([t, 0 * t]), values(x))
    assert "5 more non-dominated points are in .evaluations.front()" in str(optimizer.result())


@pytest.mark.parametrize("n", [None, 4])
def test_a_rounded_dial_is_taken_as_run_and_swapped_rows_are_refused(n):
    optimizer = jm.Optimizer(RandomSearch(4), [0.1, 0.1], [2, 2], key=0, max_evals=30)
    for _ in range(5):
        x, ids = optimizer.ask(n).round(1), optimizer.pending_ids
        if abs(x - x[::-1]).max() > 0.15:
            with pytest.raises(ValueError, match="is not the design with the id"):
                optimizer.tell(x[::-1], values(x[::-1]), ids=ids)
        optimizer.tell(x, values(x), ids=ids)
        np.testing.assert_array_equal(optimizer.evaluations().x[-len(x) :], x)
    np.testing.assert_array_equal(optimizer.result().f, values(optimizer.result().x))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet: sheet.assign(f0=1.0, f1=["heavy", 2]), "'f1' .*'heavy'"),
        (lambda sheet: sheet.assign(f0=1, f1=2, id=[0, None]), "'id' is blank.* row 1.* optimizer.add"),
        (lambda sheet: sheet.assign(f0=1, f1=2, id=[1, 0]), "not the design with the id 1"),
        (lambda sheet: sheet.assign(f0=1, f1=2, x0=np.inf), "not the design with the id 0"),
        (lambda sheet: sheet.drop(columns="f1"), "no column 'f1'"),
        (lambda sheet: sheet.to_numpy(), "needs f too"),
    ],
)
def test_a_faulty_sheet_changes_nothing(change, message):
    optimizer = make()
    optimizer.ask(2)
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(change(optimizer.to_pandas()))
    assert optimizer.pending_ids.tolist() == [0, 1]


def test_a_sheet_keeps_a_reason_and_can_abandon():
    optimizer = make()
    optimizer.ask(3)
    optimizer.tell(optimizer.to_pandas())  # Nothing is filled in yet.
    optimizer.tell(optimizer.to_pandas().assign(status=["Failed", "abandoned", ""], reason=["=cracked", "", ""]))
    rows = optimizer.to_pandas()[["id", "status", "reason"]].to_numpy().tolist()
    assert rows == [[0, "failed", "=cracked"], [2, "pending", ""]]
    with pytest.raises(ValueError, match="was abandoned"):
        optimizer.tell(None, [1, 1], ids=[1])


def test_designs_on_the_bench_outlive_a_machine_that_would_ask_for_others(tmp_path, monkeypatch):
    def shifted(*args, ask=Programs.ask):
        run, batch = ask(*args)
        return run, batch._replace(x=batch.x * 0.999)

    x = (optimizer := make()).ask()
    optimizer.save(tmp_path / "lab")
    monkeypatch.setattr(Programs, "ask", shifted)
    np.testing.assert_array_equal(jm.Optimizer.load(tmp_path / "lab").ask(), x)


def test_an_added_row_off_the_dial_keeps_its_value():
    optimizer = jm.Optimizer(RandomSearch(4), variables={"width": jm.Real(10, 12, step=0.1)}, max_evals=9)
    with pytest.warns(UserWarning, match="outside the bounds"):
        optimizer.add(pd.DataFrame({"width": [13.25, 10.7], "f0": [0, 1], "f1": [0, 1]}))
    assert optimizer.to_pandas()["width"].tolist() == [13.25, 10.7]


def test_of_two_writers_the_second_is_refused(tmp_path):
    one, other = make(), make()
    for optimizer, shift in ((one, 0), (other, 1)):
        optimizer.tell(x := optimizer.ask(), values(x) + shift)
    one.save(tmp_path / "lab")
    with pytest.raises(ValueError, match="has with other values"):
        other.save(tmp_path / "lab")
    stale = jm.Optimizer.load(tmp_path / "lab")
    one.tell(x[0], [7, 7], replace=True)
    one.save(tmp_path / "lab")
    with pytest.raises(ValueError, match=r"\(ids 0\)"):
        stale.save(tmp_path / "lab")
    assert_same(jm.load_evaluations(tmp_path / "lab"), one.evaluations())
