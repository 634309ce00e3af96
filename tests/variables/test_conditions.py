"""Variables that are active only under some options of others."""

import io
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import jaxmoea as jm
from tests.support import declared, seeds

SMALL = jm.NSGA2(8)
TUNING = {
    "nesterov": jm.Binary(when={"solver": "sgd", "warm": [True]}),
    "solver": jm.Choice(["sgd", "adam", "rmsprop"]),
    "momentum": jm.Real(0, 1, when={"solver": ["sgd", "rmsprop"]}),
    "warm": jm.Binary(when={"solver": ["sgd", "adam"]}),
    "steps": jm.Integer(1, 100, log=True, when={"warm": True}),
    "order": jm.Permutation(3, when={"nesterov": [False]}),
    "mix": jm.Simplex(2, when={"solver": ["adam"]}),
    "loss": jm.Choice([None, "huber"], when={"solver": ["adam"]}),
    "decay": jm.Real(0, 1, step=0.25, shape=2, when={"loss": [None]}),
}


def expected_idle(design):
    warm = design["solver"] != "rmsprop" and design["warm"]
    nesterov = design["solver"] == "sgd" and warm
    active = {"nesterov": nesterov, "momentum": design["solver"] != "adam", "warm": design["solver"] != "rmsprop"}
    active |= {"steps": warm, "order": nesterov and not design["nesterov"], "mix": design["solver"] == "adam"}
    active["decay"] = design["solver"] == "adam" and design["loss"] is None
    return {name for name, flag in active.items() if not flag}


@pytest.mark.slow
def test_idle_variables_are_none_and_blank_and_come_back_from_a_file(tmp_path):
    lab = jm.Optimizer(jm.NSGA2(60), variables=TUNING, objectives=["a", "b"], max_evals=120)
    designs = lab.ask()
    for design in designs:
        assert {name for name, value in design.items() if value is None} - {"loss"} == expected_idle(design)
    sheet = pd.read_csv(io.StringIO(lab.to_pandas().to_csv(index=False)))
    assert sheet.momentum.isna().tolist() == [design["momentum"] is None for design in designs]
    assert lab.to_pandas().steps.dtype == "Int64" and sheet.steps.isna().any() and sheet.steps.notna().any()
    sheet.loc[sheet.momentum.isna(), "momentum"] = 7  # Whatever an idle cell holds, it is the same design.
    lab.tell(sheet.assign(a=sheet.id, b=-sheet.id)[:20])
    lab.save(tmp_path / "lab")
    lab = jm.Optimizer.load(tmp_path / "lab")
    lab.tell(designs[20:], [[i, -i] for i in range(20, len(designs))])
    assert str(lab.result().evaluations.to_pandas().momentum.tolist()) == str(
        [d["momentum"] or np.nan for d in designs]
    )
    assert jm.choose(lab.result(), [1, 0])[0]["solver"] == designs[0]["solver"] and "sgd" in str(lab.result())
    again = jm.Optimizer(jm.NSGA2(60), variables=TUNING, max_evals=60, initial=designs[:3])
    assert str(again.ask()[:3]) == str(designs[:3])
    with pytest.raises(ValueError, match="'momentum' is blank"):
        lab.add({**designs[0], "solver": "rmsprop", "momentum": None}, [0, 0])


FEW = {"kind": jm.Choice(["a", "b", "c"]), "n": jm.Integer(1, 4, when={"kind": ["a", "b"]})}
FEW["on"] = jm.Binary(when={"kind": ["b", "c"]})


@pytest.mark.parametrize("algorithm", [SMALL, pytest.param(None, marks=pytest.mark.slow)])
def test_designs_that_differ_only_in_idle_variables_are_one(algorithm):
    seen = []
    box = jm.BlackBox(lambda design: (seen.append(tuple(design.values())), [len(seen), 0])[1], variables=FEW)
    result = jm.minimize(box, algorithm, key=0, max_evals=40)
    assert len(set(seen)) == len(seen) == 4 + 4 * 2 + 2 and result.status == jm.Status.EXHAUSTED


@given(seeds)
def test_the_number_of_designs_is_that_of_an_enumeration(seed):
    rng, whens = np.random.default_rng(seed), [{}]
    for i in range(1, 5):
        whens.append({j: rng.choice(3, rng.integers(1, 4)).tolist() for j in range(i) if rng.random() < 0.4})

    def as_run(values):
        design = []
        for value, when in zip(values, whens, strict=True):
            design.append(value if all(design[j] in options for j, options in when.items()) else None)
        return tuple(design)

    kinds = [lambda when: jm.Integer(0, 2, when=when), lambda when: jm.Choice([0, 1, 2], when=when)]
    variables = {f"v{i}": kinds[i % 2]({f"v{j}": own for j, own in whens[i].items()}) for i in rng.permutation(5)}
    assert declared(variables).n_designs == len({*map(as_run, itertools.product(range(3), repeat=5))})


@pytest.mark.slow
def test_in_jax_an_idle_variable_has_one_value():
    variables = {
        "kind": jm.Choice(["flat", "steep"]),
        "x": jm.Real(0, 1),
        "slope": jm.Real(1, 100, log=True, when={"kind": "steep"}),
    }
    problem = jm.Problem(
        lambda d: (d["x"], (1 - d["x"]) * d["slope"] + (d["kind"] == 0) * -d["x"]), variables=variables
    )
    runs = jax.jit(lambda: jm.sweep(problem, SMALL, key=0, n_seeds=3, max_evals=80, history=4))()
    x = np.asarray(runs.history.x).reshape(-1, 3)
    assert set(x[x[:, 0] == 0, 2]) == {10} and len(set(x[x[:, 0] == 1, 2])) > 3
    designs, f = runs[0].front()
    np.testing.assert_allclose(problem.evaluate(designs), f, rtol=1e-6)
    assert [value is None for value in designs["slope"]] == (designs["kind"] == "flat").tolist()
    assert problem.evaluate(jnp.array([[0, 0, 55.0]]))[0, 1] == 10


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ({"solvr": ["a"]}, "'solvr'.* names no variable. Use one of 'kind'"),
        ({"kind": ["z"]}, "lists 'z', but each entry must be one of the options 'a', 'b'"),
        ({"kind": []}, "never be active"),
        ({"x": [0.5]}, "names a Real"),
        ({"n": [9]}, "outside its bounds"),
        ({"n": [1.5]}, "whole number"),
        ({"late": [True]}, "circle: '(late|own)' -> "),
        ({"own": [1]}, "circle"),
        ("kind", "must be a dict"),
    ],
)
def test_mistakes_are_named(when, message):
    others = {
        "kind": jm.Choice(["a", "b"]),
        "x": jm.Real(0, 1),
        "n": jm.Integer(1, 3),
        "late": jm.Binary(when={"own": 1}),
    }
    with pytest.raises((ValueError, TypeError), match=message):
        declared(others | {"own": jm.Integer(0, 3, when=when)})
