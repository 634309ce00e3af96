"""One study in the hands of several optimisers and processes."""

import io
import os
import signal
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import jaxmoea as jm
from tests.blackbox.test_blackbox import recording, run
from tests.blackbox.test_optimizer import make, values
from tests.blackbox.test_pools import until
from tests.support import RandomSearch, assert_same, finish, parabolas, seeds, start_python

BUDGET, SOLVENTS, OUTPUTS = 30, ["water", "=ether", "007"], ["cost", "waste", "smell"]
who = st.integers(0, 1)


class Bench(RuleBasedStateMachine):
    """The model is a dict of rows by id, and the present terms. Every value is new, so one in the wrong row shows."""

    def __init__(self):
        super().__init__()
        self.folder, self.rng = tempfile.TemporaryDirectory(), np.random.default_rng(0)
        self.rows, self.used, self.n_removed, self.expired = {}, set(), 0, set()
        self.hottest, self.solvents, self.objectives, self.has_rpm = 80, SOLVENTS, OUTPUTS[:2], False
        self.first = {"variables": self.variables(), "objectives": self.objectives, "max_evals": BUDGET}
        self.labs = [self.opened(), self.opened()]
        self.labs[0].ask(0)  # From here on, designs come only when a number is asked for.

    def teardown(self):
        self.folder.cleanup()

    def variables(self):
        own = {"heat": jm.Real(20, self.hottest), "solvent": jm.Choice(self.solvents)}
        return own | {"rpm": jm.Integer(100, 900)} if self.has_rpm else own

    def opened(self):
        return jm.Optimizer(RandomSearch(4), **self.first, checkpoint=Path(self.folder.name) / "lab")

    def having(self, *statuses):
        return [i for i, row in self.rows.items() if row["status"] in statuses]

    def some(self, seed, *statuses):
        rng, ids = np.random.default_rng(seed), self.having(*statuses)
        return rng.permutation(ids)[: rng.integers(1, min(len(ids), 4) + 1)].tolist()

    def fresh(self):
        return dict(zip(OUTPUTS, self.rng.random(3).round(6).tolist(), strict=True))

    def is_inside(self, row):
        return row["heat"] <= self.hottest and row["solvent"] in self.solvents

    def send(self, who, changes, seed, **options):
        """One prints the sheet, and the other gets it back."""
        sheet = self.labs[1 - who].to_pandas().set_index("id")
        sheet = sheet.reindex(columns=[*dict.fromkeys([*sheet, *OUTPUTS])])
        for i, cells in changes.items():
            sheet.loc[i, [*cells]] = [*cells.values()]
        text = sheet.sample(frac=1, random_state=seed).to_csv(float_format="%.15g")
        self.labs[who].tell(pd.read_csv(io.StringIO(text)), **options)

    @rule(who=who, n=st.integers(1, 5), expires=st.sampled_from([None, None, 0, 3600]))
    def ask(self, who, n, expires):
        again = self.expired & {*self.having("pending")}
        left = BUDGET - self.n_removed - sum(i >= 0 for i in self.rows)
        designs = self.labs[who].ask(n, expires=expires)
        ids = self.labs[who].pending_ids[::-1][: len(designs)][::-1].tolist()
        assert len(designs) == min(n, left + len(again)) and len(again & {*ids}) == min(n, len(again))
        for i, design in zip(ids, designs, strict=True):
            if i in again:
                assert design.items() <= self.rows[i].items()
            else:
                whole = design["heat"], design["solvent"], design.get("rpm", 300)
                assert self.is_inside(design) and self.used.isdisjoint({i, whole})
                self.rows[i], self.used = design | {"status": "pending"}, self.used | {i, whole}
        self.expired = (self.expired - {*ids}) | ({*ids} if expires == 0 else set())

    @precondition(lambda self: self.having("pending"))
    @rule(who=who, seed=seeds, outcome=st.sampled_from(["done", "done", "failed", "pending"]))
    def tell(self, who, seed, outcome):
        changes = {}
        for i in self.some(seed, "pending"):
            names = {"done": OUTPUTS, "failed": [], "pending": ["smell" if "smell" in self.objectives else "waste"]}[
                outcome
            ]
            changes[i] = {
                name: value for name, value in self.fresh().items() if name in names and name not in self.rows[i]
            }
            is_whole = outcome == "pending" and {*self.objectives} <= {*changes[i], *self.rows[i]}
            changes[i] |= {"status": "failed"} if outcome == "failed" else {}
            self.rows[i] |= changes[i] | {"status": "done" if is_whole else outcome}
        self.send(who, changes, seed)

    @rule(who=who, solvent=st.integers(0, 2))
    def add(self, who, solvent):
        design = {"heat": self.rng.uniform(20, self.hottest), "solvent": self.solvents[solvent % len(self.solvents)]}
        design |= {"rpm": 500} if self.has_rpm else {}
        self.labs[who].add(design, found := self.fresh())
        self.used.add(number := -1 - sum(type(own) is int and own < 0 for own in self.used))
        self.rows[number] = design | found | {"status": "done"}

    @precondition(lambda self: self.having("done", "failed"))
    @rule(who=who, seed=seeds)
    def correct(self, who, seed):
        changes = {i: self.fresh() | {"status": "done"} for i in self.some(seed, "done", "failed")}
        self.send(who, changes, seed, replace=True)
        self.rows |= {i: self.rows[i] | cells for i, cells in changes.items()}

    @precondition(lambda self: self.having("pending"))
    @rule(who=who, seed=seeds, by_sheet=st.booleans())
    def abandon(self, who, seed, by_sheet):
        ids = self.some(seed, "pending")
        self.send(who, {i: {"status": "abandoned"} for i in ids}, seed) if by_sheet else self.labs[who].abandon(ids)
        self.rows = {i: row for i, row in self.rows.items() if i not in ids}

    @precondition(lambda self: self.having("done", "failed"))
    @rule(who=who, seed=seeds)
    def remove(self, who, seed):
        self.labs[who].remove(ids := self.some(seed, "done", "failed"))
        self.rows = {i: row for i, row in self.rows.items() if i not in ids}
        self.n_removed += sum(i >= 0 for i in ids)

    @rule(who=who, hottest=st.sampled_from([50, 80]), n_solvents=st.integers(2, 3), has_rpm=st.booleans())
    def revise_the_variables(self, who, hottest, n_solvents, has_rpm):
        before = self.hottest, self.solvents, self.has_rpm
        self.hottest, self.solvents, self.has_rpm = hottest, SOLVENTS[-n_solvents:], has_rpm or self.has_rpm
        options = {"variables": self.variables(), "fill": {"rpm": 300} if self.has_rpm else None}
        if all(self.is_inside(self.rows[i]) for i in self.having("pending")):
            self.labs[who].revise(**options)
            self.rows = {i: {"rpm": 300} | row if self.has_rpm else row for i, row in self.rows.items()}
            return
        with pytest.raises(ValueError, match="would leave the pending ids"):
            self.labs[who].revise(**options)
        self.hottest, self.solvents, self.has_rpm = before

    @precondition(lambda self: not any({*OUTPUTS} & {*self.rows[i]} for i in self.having("pending", "failed")))
    @rule(who=who)
    def revise_the_objectives(self, who):
        self.objectives = ["cost", "smell" if "waste" in self.objectives else "waste"]
        self.labs[who].revise(objectives=self.objectives)

    @rule(who=who)
    def come_back_another_day(self, who):
        self.labs[who] = self.opened()

    @rule(who=who, name=st.sampled_from(["lab", "copy"]))
    def save_and_load(self, who, name):
        self.labs[who].to_pandas()
        self.labs[who].save(path := Path(self.folder.name) / name)
        self.check(jm.Optimizer.load(path))
        assert sorted(jm.load(path).evaluations.id) == sorted(self.having("done", "failed"))

    def check(self, lab):
        sheet, result = lab.to_pandas().set_index("id"), lab.result()
        found = {i: row.dropna().drop("reason").to_dict() for i, row in sheet.iterrows()}
        assert found == self.rows and sorted(lab.pending_ids) == sorted(self.having("pending"))
        assert (sheet.reason == "outside the bounds").tolist() == [
            not self.is_inside(self.rows[i]) for i in sheet.index
        ]
        assert result.n_evals == self.n_removed + sum(i >= 0 for i in self.having("done", "failed"))
        good = [
            [self.rows[i][name] for name in self.objectives]
            for i in self.having("done")
            if self.is_inside(self.rows[i])
        ]
        assert all(f in good for f in result.f[result.front_mask].tolist())
        if good:
            assert result.evaluations.front()[1].tolist() == sorted(moocore.filter_dominated(np.array(good)).tolist())
            assert result.f[result.front_mask].sum(axis=1).min() == min(
                map(sum, good)
            )  # `RandomSearch` keeps that one.

    @invariant()
    def both_agree_with_the_model(self):
        for lab in self.labs:
            self.check(lab)


test_two_optimisers_on_one_file = pytest.mark.slow(pytest.mark.xdist_group("two optimisers")(Bench.TestCase))
test_two_optimisers_on_one_file.settings = settings(max_examples=20, stateful_step_count=30)


def test_two_optimisers_in_turns_are_one_search(tmp_path):
    alone, both = make(jm.NSGA2(4)), [make(jm.NSGA2(4), checkpoint=tmp_path / "lab") for _ in range(2)]
    for step, n in enumerate((3, 5, 2, 6, 1, 4)):
        np.testing.assert_array_equal(both[step % 2].ask(n), x := alone.ask(n))
        for each in (alone, both[step // 2 % 2]):
            each.tell(x[step % 2 :], values(x[step % 2 :]))
    for result in (both[0].result(), both[1].result(), jm.load(tmp_path / "lab")):
        assert_same(result, alone.result())


def test_a_persons_designs_come_back_only_when_they_expire(tmp_path, monkeypatch):
    x = make(checkpoint=tmp_path / "lab").ask(2)
    lent = make(checkpoint=tmp_path / "lab").ask(1, expires=60)
    box = jm.BlackBox(recording(calls := []), [-2, -2], [2, 2])
    result = jm.minimize(box, key=0, max_evals=6, checkpoint=tmp_path / "lab")
    assert result.n_evals == len(calls) == 3 and "status=running" in repr(result)
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 61)
    lab = make(max_evals=6, checkpoint=tmp_path / "lab")
    assert lab.ask(9).tolist() == lent.tolist() and lab.pending_ids.tolist() == [0, 1, 2] and (lab.ask()[:2] == x).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda lab: lab.tell(lab.to_pandas().assign(note="cloudy"), replace=True),
        lambda lab: lab.abandon([1]),
        lambda lab: lab.revise(max_evals=40),
        lambda lab: lab.ask(1),
    ],
)
def test_a_copy_never_saves_over_what_another_has_done(change, tmp_path):
    (first := make()).tell(first.ask(2)[0], [1, 2])
    first.save(path := tmp_path / "lab")
    one, other = jm.Optimizer.load(path), jm.Optimizer.load(path)
    change(one)
    one.save(path)
    before = path.read_bytes()
    other.add([0, 0], [3, 4])
    with pytest.raises(ValueError, match=r"It was left as it is.*checkpoint="):
        other.save(path)
    assert path.read_bytes() == before


def test_a_run_that_joins_gets_other_designs_and_both_end_with_the_budget(tmp_path):
    def fn(x):
        calls.append(x.tobytes())
        if len(calls) == 3:
            inner.append(run(fn, 30, tmp_path / "run"))
        return parabolas(x)

    calls, inner = [], []
    outer = run(fn, 30, tmp_path / "run")
    assert (inner[0].n_evals, inner[0].status, outer.n_evals, outer.status) == (
        29,
        jm.Status.INTERRUPTED,
        30,
        jm.Status.BUDGET,
    )
    assert len(calls) == 30 and {x.tobytes() for x in outer.evaluations.x} == set(calls)


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_broken_job_gives_its_designs_back(tmp_path):
    def fn(x):
        if is_broken:
            raise OSError("no licence")
        calls.append(x.tobytes())
        if len(calls) == 3:
            is_broken.append(True)
            with pytest.raises(OSError, match="no licence"):
                run(fn, 50, tmp_path / "run")
            is_broken.clear()
        return parabolas(x)

    calls, is_broken = [], []
    result = run(fn, 50, tmp_path / "run")
    assert (result.n_evals, result.n_failed, len(set(calls)), result.status) == (50, 0, 50, jm.Status.BUDGET)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("lab", lambda data: b"my thesis", "not a jaxmoea file"),
        ("lab", lambda data: data[:-99], "is damaged"),
        ("lab.journal", lambda data: b"id,cost\n1,2\n", "not a jaxmoea journal"),
        ("lab.journal", lambda data: data.replace(b"[1.0, 2.0]", b"[1.0, 3.0]"), "fails its checksum"),
        ("lab.journal", lambda data: data[: data.rindex(b"\n", 0, -1) + 1], "evaluations are not in it"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_left(name, spoil, message, tmp_path):
    (lab := make(checkpoint=tmp_path / "lab")).tell(lab.ask(1), [1, 2])
    (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=message):
        make(checkpoint=tmp_path / "lab")
    if name == "lab.journal":
        with pytest.raises(ValueError, match="deleted, cut or replaced"):
            lab.ask(1)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_a_line_that_a_killed_writer_has_left_is_dropped(tmp_path):
    (lab := make(checkpoint=tmp_path / "lab")).ask(2)
    with open(tmp_path / "lab.journal", "ab") as file:
        file.write(b'0badf00d [{"event": "tell", "id": 0, "x": [0.1' + b"0" * 999)
    lab.tell(None, [1, 2], ids=[1])
    assert make(checkpoint=tmp_path / "lab").to_pandas().status.tolist() == ["done", "pending"]


JOB = """
import os, sys, time, jaxmoea as jm
from tests.support import RandomSearch
folder = sys.argv[1]
def slow(x):
    with open(folder + "/calls", "a") as file:
        file.write(f"{os.getpid()},{x.tobytes().hex()}\\n")
    time.sleep(0.05)
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2
jm.minimize(jm.BlackBox(slow, [-2, -2], 2), RandomSearch(10), key=0, max_evals=300, checkpoint=folder + "/run")
"""


@pytest.mark.slow
@pytest.mark.xdist_group("killed jobs")
def test_jobs_share_a_budget_while_some_are_killed(tmp_path):
    def calls():
        return [line.split(",") for line in (tmp_path / "calls").read_text().split()]

    (tmp_path / "calls").touch()
    jobs, kept = {str(job.pid): job for job in (start_python(JOB, tmp_path) for _ in range(4))}, set()
    for mark in (60, 150):
        until(lambda mark=mark: len(calls()) >= mark)
        os.kill((job := jobs.pop(next(pid for pid, _ in reversed(calls()) if pid in jobs))).pid, signal.SIGKILL)
        job.communicate()
        kept |= {x.tobytes().hex() for x in jm.load_evaluations(tmp_path / "run").x}
    for job in jobs.values():
        finish(job)
    result = jm.load(tmp_path / "run")
    designs = {x.tobytes().hex() for x in result.evaluations.x}
    assert result.evaluations.id.tolist() == [*range(300)] and result.n_evals == len(designs) == 300
    assert (
        kept <= designs == {design for _, design in calls()}
        and len(calls()) <= 302
        and result.status == jm.Status.BUDGET
    )
