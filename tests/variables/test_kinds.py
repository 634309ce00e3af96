"""Declaring variables, and the designs that they allow."""

import collections
import decimal
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxmoea as jm
from tests.support import EVERY_KIND, RandomSearch, declared, seeds

SPACE = declared(EVERY_KIND)
decoded = jax.jit(SPACE.decode)
there_and_back = jax.jit(lambda x: SPACE.decode(SPACE.encode(x)))


def points(seed, space=SPACE, size=32):
    """Points of the cube, with ties and with many on its faces."""
    rng = np.random.default_rng(seed)
    u = rng.random((size, space.n_var), np.float32)
    return np.where(rng.random(u.shape) < rng.random((size, 1)), np.round(u * rng.random((size, 1))), u).astype("f4")


@given(seeds)
def test_every_point_of_the_cube_is_a_design_and_stays_it(seed):
    x = np.asarray(decoded(points(seed)))
    for design in SPACE.layout.each(x.astype(float)):
        assert 1e-4 <= design["rate"] <= 1 and design["width"] in [k / 10 for k in range(100, 121)]
        assert design["layers"] in range(1, 9) and design["wall"] in (0.8, 1.0, 1.6, 2.5)
        assert design["material"] in ("steel", "=alloy", "$x_1") and design["features"].dtype == bool
        assert sorted(design["route"]) == [0, 1, 2, 3] and design["mix"].min() >= 0
        assert design["mix"].sum() == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(there_and_back(x), x, rtol=1e-5)


def test_no_two_options_are_nearer_than_any_others():
    space = declared({"colour": jm.Choice([1, 2, 30, 400, 5])})
    u = np.asarray(space.encode(jnp.array([[1.0], [2], [30], [400], [5]])))
    assert len({np.linalg.norm(a - b).round(6) for a, b in itertools.combinations(u, 2)} - {0}) == 1


@pytest.mark.parametrize(
    ("variable", "count_fn", "n_values"),
    [
        (jm.Choice(["a", None, 3]), tuple, 3),
        (jm.Permutation(4), tuple, 24),
        (jm.Real(0, 1, step=0.25), tuple, 5),
        (jm.Binary(shape=6), sum, 7),  # Sets of every size.
        (jm.Simplex(4), lambda shares: int(10 * (1 - shares[0]) ** 3), 10),  # One share is Beta(1, 3).
    ],
)
def test_first_designs_are_evenly_spread(variable, count_fn, n_values):
    space = declared(variable)
    draws = np.random.default_rng(0).random((3000, space.n_var), np.float32)
    counts = collections.Counter(map(count_fn, jax.jit(lambda v: space.decode(space.sample(v)))(draws).tolist()))
    assert len(counts) == n_values and stats.chisquare(list(counts.values())).pvalue > 1e-3


@given(st.integers(-(10**4), 10**4), st.integers(1, 500), st.integers(0, 4), st.integers(1, 40))
def test_steps_are_the_decimals_that_a_person_would_write(start, step, places, count):
    exact = [float(decimal.Decimal(start + k * step).scaleb(-places)) for k in range(count + 1)]
    layout = declared(jm.Real(exact[0], exact[-1], step=step / 10**places)).layout
    assert layout.each(np.float32(exact).astype(float)[:, None]) == exact


def test_a_jax_function_gets_numbers_that_can_index():
    def fn(design):
        kinds = {name: value.dtype.kind for name, value in design.items()}
        assert "".join(kinds[name] for name in EVERY_KIND) == "ffifibif"
        return jnp.array([7.0, 8, 9])[design["material"]] * design["wall"], design["route"][design["layers"]]

    design = {"rate": 0.5, "width": 10.3, "layers": 2, "wall": 1.6, "material": "$x_1"}
    design |= {"features": [True, False, True], "route": [3, 0, 1, 2], "mix": [0.5, 0.5, 0]}
    np.testing.assert_allclose(jm.Problem(fn, variables=EVERY_KIND).evaluate([design]), [[14.4, 1]])


def test_a_black_box_gets_plain_values_and_every_design_once():
    class Part(NamedTuple):
        kind: object
        heavy: object

    options, seen = [math.sin, ("a", 1), None], []

    def fn(design):
        seen.append((*design[0], tuple(design[1]["order"].tolist()), design[1]["n"]))
        return design[1]["n"], design[1]["order"][0]

    variables = [Part(jm.Choice(options), jm.Binary()), {"order": jm.Permutation(3), "n": jm.Integer(4, 5)}]
    result = jm.minimize(jm.BlackBox(fn, variables=variables), RandomSearch(50), key=0, max_evals=500)
    assert result.status == jm.Status.EXHAUSTED and len(seen) == result.n_evals == 72
    assert set(seen) == set(itertools.product(options, [False, True], itertools.permutations(range(3)), [4, 5]))
    assert {(type(heavy), type(n)) for _, heavy, _, n in seen} == {(bool, int)}
    assert isinstance(jm.choose(result)[0][0], Part) and result.front()[0][1]["order"].shape[1:] == (3,)


def test_a_network_is_a_tree_of_reals():
    params = {"layers": [{"w": np.arange(6.0).reshape(2, 3), "b": np.zeros(3)}]}
    problem = jm.Problem(
        lambda p: (p["layers"][0]["w"][1, 2], p["layers"][0]["b"].sum()),
        variables=jax.tree.map(lambda w: jm.Real(w - 1, w + 1), params),
    )
    assert problem.n_var == 9 and sorted(problem.upper) == [1, 1, 1, 1, 2, 3, 4, 5, 6]
    assert problem.evaluate(params).tolist() == [[5, 0]]


def box(**arguments):
    return jm.BlackBox(print, **arguments)


def returning(value):
    problem = jm.BlackBox(lambda x: value, [0], [1], objectives={"cost": "min", "life": "max"})
    return jm.minimize(problem, RandomSearch(4), key=0, max_evals=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jm.Choice([]), "empty list. Give it at least one option"),
        (lambda: jm.Ordered([1, 2, 1.0]), "option 1.0 twice.* List each once"),
        (lambda: jm.Choice(["a", "b", "a"]), "option 'a' twice"),
        (lambda: jm.Choice("steel"), "needs a list of options"),
        (lambda: jm.Choice({"a", "b"}), "needs a list of options"),
        (lambda: jm.Real(10, 12, step=0.3), "does not fit between 10 and 12. Make upper 11.8 or 12.1"),
        (lambda: jm.Real(1, 2, step=-1), "step > 0"),
        (lambda: jm.Real([0, 0], [1, 1, 1]), "arrays of one shape"),
        (lambda: jm.Simplex(1), "Simplex's n must be"),
        (lambda: box(variables=EVERY_KIND, lower=[0]), "variables= replaces lower.* leave those out"),
        (lambda: jm.Optimizer(variables=EVERY_KIND, upper=1, max_evals=5), "variables= replaces"),
        (lambda: box(variables={"a": {"b": (0, 1)}}), r"variables\['a'\]\['b'\]\[0\] is 0, but must be a kind"),
        (lambda: box(variables={}), "variables is empty"),
        (lambda: box(variables={"c": jm.Choice([1, 2]), "r": jm.Real(0, 1, log=True)}), "'r'.* log=True needs"),
        (lambda: box(variables={"cost": jm.Binary()}, objectives=["cost", "life"]), "Two columns .* 'cost'"),
        (lambda: box(lower=0, upper=1, objectives={"cost": "low"}), r"objectives\['cost'\] must be 'min' or 'max'"),
        (lambda: box(lower=0, upper=1, objectives=["a", "b"], maximize=True), "objectives= replaces maximize"),
        (lambda: returning({"cost": 1, "live": 2}), "keys 'cost', 'live', but lacks 'life'. Give 'cost', 'life'"),
        (
            lambda: jm.Problem(lambda x: {"a": x[0]}, [0], [1], objectives=["b"]).n_obj,
            "Give 'b', or change objectives=",
        ),
        (lambda: jm.Problem(lambda x: {"a": x[0]}, [0], [1]).n_obj, "Declare them: objectives="),
    ],
)
def test_errors_say_what_to_do(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


BOUNDED = [([0.1, 0, 0.2, 0], 0.5), (0, 0.26), ([0.3, 0.3, 0.3, 0.05], [0.31, 0.32, 0.9, 0.1]), (0.25, 0.25)]


@pytest.mark.parametrize(("lower", "upper"), BOUNDED)
def test_bounded_shares_stay_within_their_bounds(lower, upper):
    space, rng = declared({"mix": jm.Simplex(4, lower=lower, upper=upper)}), np.random.default_rng(0)
    u = np.vstack([rng.random((500, 4)), rng.integers(2, size=(30, 4))]).astype(np.float32)
    x = np.asarray(jax.jit(lambda u: space.decode(jax.numpy.vstack([u, space.snap(u), space.sample(u)])))(u), float)
    assert (x >= np.array(lower) - 1e-8).all() and (x <= np.array(upper) + 1e-8).all()
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(x[:530], x[530:1060], atol=1e-6)  # A design is its own nearest.


def test_bounded_shares_are_drawn_about_evenly():
    space, rng = declared({"mix": jm.Simplex(3, lower=[0.2, 0, 0.1])}), np.random.default_rng(0)
    x = np.asarray(space.decode(space.sample(rng.random((4000, 3), np.float32))))
    kept = (every := rng.dirichlet(np.ones(3), 20_000))[(every >= [0.2, 0, 0.1]).all(axis=1)]
    np.testing.assert_allclose(
        np.quantile(x, [0.1, 0.5, 0.9], axis=0), np.quantile(kept, [0.1, 0.5, 0.9], axis=0), atol=0.02
    )


@pytest.mark.parametrize(
    "bounds",
    [{"lower": 0.3}, {"upper": 0.2}, {"lower": [0.1, 0.1]}, {"upper": 2}, {"lower": 0.2, "upper": [1, 1, 1, 0.1]}],
)
def test_shares_that_cannot_sum_to_1_are_refused(bounds):
    with pytest.raises(ValueError, match="Simplex's"):
        jm.Simplex(4, **bounds)


def test_a_space_that_has_served_in_float32_serves_in_float64():
    space, u = declared({"size": jm.Ordered([1, 2, 4]), "width": jm.Real(0, 2)}), np.float32([[0.25, 0.75]])
    x = space.decode(u)
    in_float32 = jax.jit(space.encode).trace(x)  # While it lives, JAX remembers its constants.
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(space.encode)(x), space.encode(x))
    np.testing.assert_allclose(space.decode(in_float32.lower().compile()(x)), x)
