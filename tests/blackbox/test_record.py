"""A laboratory's record holds what was given, whatever is told, corrected or revised later."""

import io
import itertools
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.blackbox.test_blackbox import run
from tests.blackbox.test_optimizer import make
from tests.support import RandomSearch, parabolas

SMALL = RandomSearch(4)
VARIABLES = {"heat": jm.Real(20, 80), "solvent": jm.Choice(["water", "ether", "oil"])}


def lab(variables=VARIABLES, **options):
    return jm.Optimizer(SMALL, variables=variables, **{"objectives": ["cost", "waste"], "max_evals": 30} | options)


def as_saved(sheet):
    return pd.read_csv(io.StringIO(sheet.to_csv(index=False, float_format="%.15g")))


def cells(optimizer, *names):
    return optimizer.to_pandas()[list(names)].replace(np.nan, None).to_numpy().tolist()


@pytest.mark.parametrize("ids", [[0, 0, 0], [0, None, None]])
@pytest.mark.parametrize("order", [*itertools.permutations(range(3))][::2])
def test_replicates_are_those_of_the_sheet_in_any_order(ids, order):
    own = make(noisy=True)
    own.ask(1)
    sheet = own.to_pandas().iloc[[0, 0, 0]].assign(id=ids, f0=[1.0, 1.2, 1.2], f1=5.0)
    own.tell(as_saved(sheet))
    for values in ([1.0, 1.2, 1.2], [1.0, 1.3, 1.2], [0.9, 1.3, 1.4]):
        for _ in range(2):
            own.tell(as_saved(sheet.assign(f0=values).iloc[list(order)]), replace=True)
            assert sorted(own.to_pandas().f0) == sorted(values)


def test_replicates_that_are_ambiguous_are_refused():
    own = make(noisy=True)
    own.tell(np.repeat(own.ask(1), 3, axis=0), [[1, 5], [2, 5], [3, 5]], ids=[0, 0, 0])
    for replace, cure in ((False, "pass replace=True"), (True, "Give each the id")):
        with pytest.raises(ValueError, match=f"may be a new replicate, or correct.*{cure}"):
            own.tell(None, [[1, 5], [7, 5]], ids=[0, 0], replace=replace)
    own.remove([-1])
    own.tell(None, [[1, 5], [2, 5], [3, 5]], ids=[0, 0, 0])
    assert sorted(own.to_pandas().f0) == [1, 3]


def test_thousands_of_replicates_and_hundreds_of_outputs():
    own, values = make(noisy=True), np.random.default_rng(0).integers(50, size=(2000, 2))
    own.ask(1)
    sheet = own.to_pandas().iloc[[0] * 2000].assign(f0=values[:, 0], f1=values[:, 1])
    with warnings.catch_warnings(action="error"):
        own.tell(sheet)
        own.tell(sheet[::-1], replace=True)
        own.tell(None, [own.evaluations().f[-1]], ids=[0])
        wide = pd.concat([own.to_pandas()[:1], pd.DataFrame([range(200)]).add_prefix("peak")], axis=1)
        own.tell(wide)
        table = own.to_pandas()
    assert sorted(table[["f0", "f1"]].to_numpy().tolist()) == sorted(values.tolist()) and table.peak199[0] == 199


def test_a_value_that_a_new_condition_makes_idle_stays():
    (own := lab()).add({"heat": 33.3, "solvent": "oil"}, [1, 2])
    own.revise(variables=VARIABLES | {"heat": jm.Real(20, 80, when={"solvent": "water"})})
    assert cells(own, "heat") == [[None]]
    own.tell(as_saved(own.to_pandas().assign(cost=3)), replace=True)
    own.revise(variables=VARIABLES)
    assert cells(own, "heat", "cost") == [[33.3, 3]]


CANDIDATES = pd.DataFrame({"heat": [25.1234, 40.5678, 70.0, 25.1234], "solvent": "water", "purity": [1, 2, 3, 4]})


def test_a_catalogue_outlives_narrow_bounds_rounding_and_a_call_without_it(tmp_path):
    own = lab(candidates=CANDIDATES, checkpoint=tmp_path / "lab")
    own.revise(variables=VARIABLES | {"heat": jm.Real(20, 50)})
    assert len(own.ask(9)) == 2
    own.tell(own.to_pandas().round(1).assign(cost=1, waste=2))
    assert own.done and sorted(own.to_pandas().heat) == [25.1, 40.6]
    own.revise(variables=VARIABLES)
    assert lab(checkpoint=tmp_path / "lab").ask(9) == [{"heat": 70, "solvent": "water"}]


def test_so_does_that_of_a_black_box(tmp_path):
    x = np.random.default_rng(0).uniform(-2, 2, (25, 2))
    run(max_evals=10, checkpoint=tmp_path / "run", candidates=x)
    result = run(checkpoint=tmp_path / "run")
    assert sorted(result.evaluations.x.tolist()) == sorted(x.tolist()) and result.status == jm.Status.EXHAUSTED


def test_a_failure_stays_one_until_it_is_corrected():
    own = lab(limits={"stress": (None, 5)})
    own.tell([], [])
    own.tell(own.ask(2), {"cost": [0, 1], "waste": [0, 1], "stress": [np.nan, 1]})
    own.revise(limits={})
    with warnings.catch_warnings(action="error"):
        own.tell(as_saved(own.to_pandas()), replace=True)
    again = lab(initial=own.result().evaluations)
    for each in (own, again):
        assert each.to_pandas().status.tolist() == ["failed", "done"] and each.result().front()[1].tolist() == [[1, 1]]
    own.tell(own.to_pandas().assign(status="done"), replace=True)
    assert own.result().front()[1].tolist() == [[0, 0]]


def test_a_typo_outside_the_bounds_counts_once_it_is_corrected():
    own = lab()
    with pytest.warns(UserWarning, match="outside the bounds"):
        own.add({"heat": 500, "solvent": "oil"}, [1, 2])
    own.tell(own.to_pandas().assign(heat=50), replace=True)
    assert cells(own, "heat", "reason") == [[50, ""]] and own.result().front()[1].tolist() == [[1, 2]]


def test_a_partly_measured_row_is_kept_as_a_whole_one_is():
    (own := lab()).ask(1)
    sheet = own.to_pandas()
    own.tell(rounded := sheet.round(1).assign(cost=1))
    with pytest.warns(UserWarning, match="told again with other values"):
        own.tell(sheet.assign(cost=2))
    assert cells(own, "heat", "cost") == [[rounded.heat[0], 1]]
    own.tell(rounded.assign(cost=np.nan), replace=True)
    own.tell(sheet.assign(waste=3))
    assert cells(own, "heat", "cost", "waste", "status") == [[rounded.heat[0], None, 3, "pending"]]


def test_no_change_under_replace_is_dropped():
    (own := lab()).ask(2)
    stale = own.to_pandas()
    own.tell(sheet := stale.assign(cost=1.0, waste=2.0, Visc=[7, 8]))
    with pytest.raises(ValueError, match=r"optimizer.remove\(\[0\]\)"):
        own.tell(sheet.assign(status="abandoned"), replace=True)
    own.tell(stale.assign(Visc=np.nan), replace=True)  # It is older than the values.
    own.tell(sheet.drop(columns="Visc").assign(visc=[None, 9]), replace=True)
    assert cells(own, "status", "Visc") == [["done", None], ["done", 9]] and "visc" not in own.to_pandas()
    own.tell(sheet.assign(cost=[1, None], status=["failed", ""]), replace=True)
    assert cells(own, "cost", "status") == [[1, "failed"], [None, "pending"]] and own.pending_ids.tolist() == [1]


def test_shares_stay_as_they_were_given_and_one_may_be_fixed():
    own = lab({"mix": jm.Simplex(3, upper=0.6)}, initial=jm.Evaluated({"mix": [[0.5, 0.3, 0.19]]}, [[1, 2]]))
    own.add({"mix": [0.33] * 3}, [2, 1])
    assert own.result().front()[0]["mix"].tolist() == [[0.5, 0.3, 0.19], [0.33] * 3]
    for _ in range(3):
        mix = np.array([design["mix"] for design in own.ask(4, fixed={"mix[1]": 0.25})])
        assert (
            (mix[:, 1] == 0.25).all()
            and mix.max() <= 0.6
            and abs(mix.sum(axis=1) - 1).max() < 1e-12 < np.ptp(mix[:, 0])
        )
        own.tell(None, mix[:, :2], ids=own.pending_ids)
    with pytest.raises(ValueError, match="cannot bring to a sum of 1"):
        own.ask(1, fixed={"mix[0]": 0.1, "mix[1]": 0.1})


def test_removed_rows_are_in_no_result_and_stay_paid_for(tmp_path):
    own = make(max_evals=6)
    own.tell(own.ask(5), [[0, 0], [1, 2], [2, 1], [3, 3], [np.nan, 0]])
    sheet = own.to_pandas()
    own.remove([0, 4])
    own.tell(sheet, replace=True)
    own.save(tmp_path / "lab")
    for each in (own, jm.Optimizer.load(tmp_path / "lab")):
        result = each.result()
        assert result.front()[1].tolist() == [[1, 2], [2, 1]] and (result.n_evals, result.n_failed) == (5, 0)
        assert result.evaluations.id.tolist() == [1, 2, 3] and len(each.ask(9)) == 1
    assert b'"f": [0.0, 0.0]' in (tmp_path / "lab").read_bytes()
    with pytest.raises(ValueError, match=r"5, which is not finished.* abandon"):
        own.remove([5])


@pytest.mark.parametrize("options", [["water", "ether", "oil"], [3, 1, 2], [None, 1, 2]])
def test_a_dropped_option_is_as_outside_the_bounds(options, tmp_path):
    def declared(kept):
        return {"kind": jm.Choice(kept), "size": jm.Real(0, 1, when={"kind": options[2]})}

    (own := lab(declared(options))).add([{"kind": kind, "size": 0.5} for kind in options], [[0, 0], [1, 2], [2, 1]])
    before = own.to_pandas()
    own.revise(variables=declared(options[:0:-1]))
    own.save(tmp_path / "lab")
    own = jm.Optimizer.load(tmp_path / "lab", variables=declared(options[:0:-1]))
    own.tell(own.to_pandas(), replace=True)
    pd.testing.assert_frame_equal(own.to_pandas(), before.assign(reason=["outside the bounds", "", ""]))
    assert (
        own.result().front()[1].tolist()
        == [[1, 2], [2, 1]]
        == jm.load(tmp_path / "lab").evaluations.front()[1].tolist()
    )
    assert {design["kind"] for design in own.ask(9)} <= set(options[1:])
    own.revise(variables=declared(options))
    assert own.result().front()[1].tolist() == [[0, 0]]


def test_a_new_variable_and_other_objectives():
    own = lab(limits={"cost": (None, 5)}, thresholds={"waste": 9})
    own.tell(own.ask(3), {"cost": [1, 2, 6], "waste": [3, 4, 0], "purity": [7, 8, 9]})
    own.ask(1)
    own.revise(
        variables={"rpm": jm.Integer(100, 900), **VARIABLES},
        fill={"rpm": 300},
        objectives={"purity": "max", "waste": "min"},
    )
    assert cells(own, "rpm", "purity", "waste", "cost") == [
        [300, 7, 3, 1],
        [300, 8, 4, 2],
        [300, 9, 0, 6],
        [300, None, None, None],
    ]
    assert own.result().front()[1].tolist() == [[7, 3], [8, 4]] and {design["rpm"] for design in own.ask(5)} != {300}


def test_old_rows_with_some_values_wait_for_the_rest():
    (own := lab()).add([{"heat": 30, "solvent": "oil"}] * 2, [{"cost": 0}, {"cost": 1, "waste": 1}])
    own.add(pd.DataFrame({"heat": [40], "solvent": "oil", "cost": [None], "waste": [0]}))
    for each in (own, lab(initial=own.to_pandas()), lab(initial=own.result().evaluations)):
        assert each.to_pandas().status.tolist() == ["partial", "done", "partial"]
        assert each.result().front()[1].tolist() == [[1, 1]] == each.result().evaluations.front()[1].tolist()
    own.tell(own.to_pandas().fillna({"waste": 0.5}))
    assert own.result().front()[1].tolist() == [[0, 0.5]]
    with pytest.raises(ValueError, match="lacks 'waste'"):
        own.add({"heat": 30, "solvent": "oil"}, {"cost": 0, "wastes": 1})


@pytest.mark.slow
def test_and_they_teach_the_models_of_what_they_have():
    def misses(is_taught):
        found = []
        for key in range(4):
            rng, own = np.random.default_rng(key), jm.Optimizer(jm.Bayesian(), [0] * 4, 1, key=key, max_evals=40)
            old = pd.DataFrame(x := rng.random((60, 4)), columns=[f"x{j}" for j in range(4)]).assign(
                f0=np.nan, f1=bowl(x)[1]
            )
            own.add(old[: 60 * is_taught])
            own.add(x := rng.random((10, 4)), np.transpose(bowl(x)))
            found += np.linalg.norm(own.ask(3)[:, 1:] - [0.3, 0.7, 0.4], axis=1).tolist()
        return np.median(found)

    def bowl(x):
        return x[:, 0], 1 - x[:, 0] + 5 * np.sum((x[:, 1:] - [0.3, 0.7, 0.4]) ** 2, axis=1)

    assert misses(True) < 0.4 * misses(False)


@pytest.mark.slow
def test_known_errors_weigh_replicates_and_are_the_results():
    own = make(jm.with_resampling(SMALL, n_remembered=16), noisy=True)
    x = [[0, 0], [0, 0], [1, 1]]
    own.add(x, pd.DataFrame({"f0": [1, 2, 5], "f1": [4, 4, 0], "F0 noise": [0.1, 0.2, 0.03]}))
    own.add([0, 0], pd.DataFrame({"f0": [3], "f1": [4], "f0_noise": [0.4]}))
    result, weights = own.result().to_pandas(), np.array([0.1, 0.2, 0.4]) ** -2
    np.testing.assert_allclose(result.f0, [np.average([1, 2, 3], weights=weights), 5])
    np.testing.assert_allclose(result.f0_error, 1.15 * np.array([weights.sum() ** -0.5, 0.03]))
    with pytest.raises(ValueError, match="'f0_noise', but a standard error must be"):
        own.add([0, 0], pd.DataFrame({"f0": [3], "f1": [4], "f0_noise": [-1]}))


def test_each_row_has_the_seconds_of_its_call(monkeypatch, tmp_path):
    def fn(x):
        clock[0] += 3 + x[0]
        return parabolas(x)

    clock = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    jm.save(tmp_path / "result", result := run(fn, 10, tmp_path / "run"))
    for rows in (result.evaluations, jm.load(tmp_path / "run").evaluations, jm.load(tmp_path / "result").evaluations):
        np.testing.assert_allclose([rows.seconds, rows.to_pandas().seconds], [3 + rows.x[:, 0]] * 2, atol=1e-6)
    assert "seconds" not in result.to_pandas()
