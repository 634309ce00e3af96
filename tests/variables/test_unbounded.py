"""Real variables with no bounds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jaxmoea as jm
from tests.support import ALGORITHMS, RandomSearch, declared, seeds

START, SCALE = np.array([0.0, -3.5, 250.0]), np.array([0.1, 2.0, 1.0])
SPACE = declared({"w": jm.Unbounded(START, SCALE)})
there_and_back = jax.jit(lambda x: SPACE.decode(SPACE.encode(x)))


def far_away(d):
    """The Pareto set lies between 30 and 31 scales from the start."""
    return (d["w"] - 8) ** 2 + d["r"], (d["w"] - 8.1) ** 2 + d["r"]


VARIABLES = {"w": jm.Unbounded(5.0, 0.1), "r": jm.Real(0, 1e-3)}


@given(seeds)
def test_the_resolution_is_as_documented(seed):
    rng = np.random.default_rng(seed)
    k = rng.choice([-1, 1], (16, 3)) * 10 ** rng.uniform(-2, 4, (16, 3))
    x = np.float32(START + k * SCALE)
    assert (abs(there_and_back(x) - x) <= 2 * (1 + k**2 / 6) * 4e-7 * SCALE + 2 * np.spacing(abs(x))).all()


def test_the_cube_reaches_a_million_scales_and_its_middle_is_the_start():
    low, middle, high = SPACE.decode(jnp.array([[0.0] * 3, [0.5] * 3, [1.0] * 3]))
    np.testing.assert_array_equal(middle, START)
    np.testing.assert_allclose([low, high], START + np.array([[-1e6], [1e6]]) * SCALE, rtol=1e-4)


def test_the_first_design_is_the_start_and_the_others_lie_about_a_scale_from_it():
    x = np.array(
        [
            d["w"]
            for d in jm.Optimizer(RandomSearch(400), variables={"w": jm.Unbounded(START, SCALE)}, max_evals=400).ask()
        ]
    )
    np.testing.assert_array_equal(x[0], START)
    np.testing.assert_allclose(x.std(axis=0), SCALE, rtol=0.1)


@pytest.mark.parametrize(
    "algorithm",
    [
        pytest.param(a, id=type(a).__name__, marks=[pytest.mark.slow] * (not isinstance(a, jm.NSGA2)))
        for a in (*(host(20) for host in ALGORITHMS), jm.with_gradients(jm.Adaptive(20)))
    ],
)
def test_every_algorithm_goes_far_beyond_the_scale(algorithm):
    budget = {jm.Bayesian: 150, jm.FrontES: 30_000}.get(type(algorithm), 6000)
    x, _ = jm.minimize(jm.Problem(far_away, variables=VARIABLES), algorithm, key=0, max_evals=budget).front()
    # These two sample near their members alone, and contract on any long slope. The first batch reaches 5.17.
    assert (5.2 if isinstance(algorithm, jm.RMMEDA | jm.AMMEDA) else 7.9) < np.median(x["w"]) < 8.2


def test_a_laboratory_keeps_rows_of_any_size(tmp_path):
    lab = jm.Optimizer(RandomSearch(8), variables=VARIABLES, max_evals=16)
    lab.add([{"w": 8.05, "r": 0.0}], [far_away({"w": 8.05, "r": 0.0})])
    lab.tell(designs := lab.ask(8), [far_away(d) for d in designs])
    lab.save(tmp_path / "lab.npz")
    loaded = jm.Optimizer.load(tmp_path / "lab.npz")
    assert loaded.ask(2) == lab.ask(2) and loaded.result().front()[0]["w"].tolist() == [8.05]


@pytest.mark.slow
def test_a_run_is_explained_where_it_has_been():
    result = jm.minimize(jm.BlackBox(far_away, variables=VARIABLES), jm.NSGA2(20), key=0, max_evals=600)
    assert (jm.explain(result).importance.loc["w"] > 0.95).all()


@pytest.mark.slow
def test_the_start_may_be_traced():
    def first_value(start):
        problem = jm.Problem(lambda w: (w**2, -(w**2)), variables=jm.Unbounded(start, 0.1))
        return jm.minimize(problem, jm.Adaptive(2, n_initial=1), key=0, max_evals=1).f[0, 0]

    np.testing.assert_array_equal(jax.vmap(first_value)(jnp.array([2.0, 3.0])), [4, 9])


@pytest.mark.parametrize(("start", "scale"), [(0, 0), (0, -1), (np.inf, 1), (0, np.nan), (1e20, 1)])
def test_a_start_and_scale_that_cannot_work_are_refused(start, scale):
    with pytest.raises(ValueError, match="Unbounded"):
        jm.Unbounded(start, scale)
