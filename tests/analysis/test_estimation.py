import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from scipy.spatial import KDTree

import jaxmoea as jm
from jaxmoea.base.pytree import replace
from jaxmoea.pareto.weights import directions

UNITS = np.array([1, 1e3, -1e-2])


def bent(x, xp=jnp):
    """The unit sphere in odd units and signs, over a curved Pareto set."""
    radius = 1 + xp.sum((x[2:] - 0.5 - 0.3 * x[1] * xp.sin(3 * x[0] + xp.arange(4))) ** 2)
    (a, b), (rest_a, rest_b) = xp.sin(x[:2] * np.pi / 2), xp.sin((1 - x[:2]) * np.pi / 2)
    return radius * xp.array([rest_a * rest_b, rest_a * b, a]) * UNITS


BENT = jm.Problem(bent, [0] * 6, 1, maximize=[False, False, True])
SPHERE = jm.problems.dtlz2().pareto_front(4000)


def as_result(problem, x, size=None):
    """A result that holds the designs `x`, with padding."""
    x = np.array(x, np.float32)
    f = np.asarray(problem.evaluate(x))
    front = moocore.is_nondominated(f, maximise=list(problem.maximize), keep_weakly=True)
    spare = (size or len(x)) - len(x)
    x, f = (np.pad(v, ((0, spare), (0, 0)), constant_values=np.nan) for v in (x, f))
    mask, counts = np.arange(len(x)) < len(front), np.zeros(3, np.int32)
    return jm.Result(x, f, f[:, :0], f[:, :0], 0 * f[:, 0], mask, np.pad(front, (0, spare)), problem.maximize, *counts)


@pytest.fixture(scope="module")
def bent_result():
    return jm.minimize(BENT, jm.NSGA2(200), key=0, max_evals=30_000)


def test_estimates_halve_the_igd(bent_result):
    dense = jm.estimate_front(BENT, bent_result, n_points=3240)
    assert dense.n_evals == 3240 and dense.f.dtype == np.float32
    np.testing.assert_allclose(dense.f, BENT.evaluate(dense.x), rtol=1e-4, atol=1e-8)
    assert moocore.igd(dense.front()[1] / UNITS, SPHERE) < 0.5 * moocore.igd(bent_result.front()[1] / UNITS, SPHERE)


def test_stray_members_do_not_bend_the_map():
    t = np.linspace(0, 1, 40)
    problem = jm.Problem(lambda x: jnp.array([x[0], 1 - x[0]]) + 0.02 * (x[1] - x[0] ** 2) ** 2, [0, 0], 1)
    strays = np.isin(np.arange(40), [9, 22, 30])
    source = as_result(problem, np.column_stack([t, np.where(strays, (t**2 + 0.5) % 1, t**2)]))
    x = np.asarray(jm.fit_inverse(problem, source)(directions(2, 200)))
    assert source.front_mask.all() and abs(x[:, 1] - x[:, 0] ** 2).max() < 0.01


def test_an_estimate_that_is_worse_than_its_source_gets_a_warning(bent_result, recwarn):
    jm.estimate_front(BENT, bent_result, n_points=3240)
    assert UserWarning not in [caught.category for caught in recwarn]
    problem = jm.Problem(lambda x: jnp.array([x[0], 1 - x[0]]) + x[1] * (1 - x[1]), [0, 0], 1)
    source = as_result(problem, np.column_stack([np.linspace(0, 1, 40), np.random.default_rng(0).integers(2, size=40)]))
    with pytest.warns(UserWarning, match="may be a worse front"):
        jm.estimate_front(problem, source, 100)


def test_zooming(bent_result):
    center = np.array([0.6, 0.48, 0.64])
    f = jm.estimate_front(BENT, bent_result, n_points=3240, near=center * UNITS, radius=0.1).front()[1] / UNITS
    ranges = np.ptp(bent_result.front()[1] / UNITS, axis=0)  # The radius is a share of these.
    assert 0.08 < np.linalg.norm((f - center) / ranges, axis=1).max() < 0.14
    rays = f / np.linalg.norm(f, axis=1, keepdims=True)
    assert moocore.igd(rays, SPHERE[np.linalg.norm(SPHERE - center, axis=1) < 0.08]) < 0.003


@pytest.mark.slow
def test_the_inverse_is_a_differentiable_pytree_that_knows_its_error(bent_result):
    inverse, p = jax.jit(jm.fit_inverse)(BENT, bent_result), jnp.array([0.2, 0.3, 0.5])
    np.testing.assert_allclose(inverse.project(BENT.evaluate(inverse(p[None])))[0], p, atol=0.01)
    step = jnp.array([0.01, -0.01, 0])
    change = jax.jacrev(inverse)(p) @ step
    with jax.enable_x64(True):  # Differences of this network are too noisy in float32.
        exact = jax.tree.map(lambda leaf: np.asarray(leaf, float), inverse)
        ahead, behind = (np.asarray(exact(np.asarray(v, float))) for v in (p + step, p - step))
    np.testing.assert_allclose(change, (ahead - behind) / 2, atol=2e-4)
    x, f = bent_result.front()
    assert 0.8 < inverse.error / np.sqrt(np.mean((inverse(inverse.project(f)) - x) ** 2)) < 2
    small = jm.fit_inverse(BENT, bent_result, n_centers=25, optimizer=optax.adam(1e-4), steps=20)
    np.testing.assert_allclose(small(p), inverse(p), atol=0.06)


def test_nothing_comes_from_the_gaps_of_zdt3():
    problem = jm.problems.zdt3(n_var=2)
    truth = problem.pareto_front(5000)
    source = as_result(problem, np.column_stack([truth[::50, 0], np.zeros(100)]))
    for lattice in (False, True):
        f = jm.estimate_front(problem, source, 1000, lattice=lattice).front()[1]
        assert len(f) > 400 and KDTree(truth[:, :1]).query(f[:, :1])[0].max() < 0.005


@pytest.mark.slow
def test_the_gaps_of_dtlz7():
    problem = jm.problems.dtlz7(n_var=3)
    truth = problem.pareto_front(10_000)
    x = np.column_stack([problem.pareto_front(200)[:, :2], np.zeros(200)])
    f = jm.estimate_front(problem, as_result(problem, x), 3240).front()[1]
    assert len(f) > 1500 and KDTree(truth[:, :2]).query(f[:, :2])[0].max() < 0.025


def flat(x):
    return x[0], 1 - x[0], 7


@pytest.mark.slow
def test_degenerate_fronts_and_sweeps():
    problem = jm.Problem(flat, [0], [1])
    sources = [as_result(problem, x, 12) for x in ([[0.3]], [[0.3]] * 5, np.linspace(0, 1, 11)[:, None], [[0.5]])]
    sources[3] = replace(sources[3], front_mask=np.zeros(12, bool))
    dense = jm.estimate_front(problem, jax.tree.map(lambda *v: np.stack(v), *sources), 45)
    for run in (0, 1):
        np.testing.assert_allclose(dense[run].front()[0], [[0.3]])
    line = dense[2].front()[0][:, 0]
    assert len(line) > 22 and line[0] < 0.02 and line[-1] > 0.98
    assert dense.n_evals.tolist() == [45, 45, 45, 0] and dense[3].status is jm.Status.INFEASIBLE
    with pytest.raises(ValueError, match="empty front"):
        jm.estimate_front(problem, sources[3])
    with pytest.raises(ValueError, match="another problem"):
        jm.estimate_front(BENT, sources[0])
    with pytest.raises(ValueError, match="needs near="):
        jm.estimate_front(problem, sources[0], radius=0.1)


def test_a_black_box_with_a_choice_gets_its_estimates():
    def fn(d):
        return d["t"] + (d["kind"] != "b"), 1 - d["t"]

    box = jm.BlackBox(fn, variables={"t": jm.Real(0, 1), "kind": jm.Choice(["a", "b", "c"])})
    x, everything = np.column_stack([np.linspace(0, 1, 9), np.ones(9)]), np.ones(9, bool)
    f, none = np.column_stack([x[:, 0], 1 - x[:, 0]]), x[:, :0]
    source = jm.Solutions(x, f, none, none, np.zeros(9), everything, everything, (False, False), _names=box.task.names)
    designs, f = jm.estimate_front(box, source, 40).front()
    assert len(f) > 30 and set(designs["kind"]) == {"b"} and np.allclose(f.sum(axis=1), 1)


def test_a_black_box_pays_once_for_each_estimate_and_meets_its_constraints():
    calls = []

    def fn(x):
        calls.append(x[0])
        return (x[0], 30 - x[0]), (x[0] - 10.5) * (14.5 - x[0])

    box, x = jm.BlackBox(fn, [0], [30], n_constraints=1, integer=True), np.array([[0.0, 3, 6, 9, 18, 21, 24, 27, 30]]).T
    f, g, everything = np.hstack([x, 30 - x]), (x - 10.5) * (14.5 - x), np.ones(9, bool)
    source = jm.Solutions(x, f, g, x[:, :0], np.zeros(9), everything, everything, (False, False))
    dense = jm.estimate_front(box, source, 200)
    assert dense.n_evals == len(calls) == len(set(calls)) == 31 - 9 and dense.x.dtype == np.float64
    assert dense.front()[0][:, 0].tolist() == [*range(11), *range(15, 31)]


@pytest.mark.slow
@pytest.mark.parametrize("problem", [jm.problems.zzj1(), jm.problems.dtlz2()], ids=["zzj1", "dtlz2"])
def test_refine_cuts_the_distance_tenfold_and_keeps_the_spread(problem):
    early, truth = jm.minimize(problem, jm.NSGA2(), key=0, max_evals=1500), problem.pareto_front(20_000)
    better = jm.refine(problem, early)
    before, after = (np.asarray(result.f)[early.front_mask] for result in (early, better))
    assert moocore.igd(truth, after) < moocore.igd(truth, before) / 10
    assert moocore.igd(after, truth) < moocore.igd(before, truth)
    assert not ((before <= after).all(axis=1) & (before < after).any(axis=1)).any()
    assert better.n_evals == 200 * len(before) and 0 <= np.nanmin(better.x) <= np.nanmax(better.x) <= 1


@pytest.mark.parametrize("optimizer", [optax.sgd(0.01), optax.lbfgs()], ids=["sgd", "lbfgs"])
def test_refine_respects_constraints_integers_and_failures(optimizer):
    def objectives(x):
        return x[0], -(1 - x[0] + x[1] + x[2] + 0 * jnp.sqrt(x[1] - 0.1))

    options = {"maximize": [False, True], "integer": [False, False, True]}
    source = as_result(
        jm.Problem(objectives, [0] * 3, [1, 1, 5], **options), [(t, 0.9, 2) for t in directions(2, 5)[:, 0]]
    )
    source = replace(source, g=0.3 - source.x[:, 1:2])
    problem = jm.Problem(objectives, [0] * 3, [1, 1, 5], constraints=lambda x: 0.3 - x[1], **options)
    better = jm.refine(problem, source, optimizer, steps=100)
    assert (better.violation == 0).all() and (better.x[:, 2] == 2).all() and 0.3 <= better.x[:, 1].min() < 0.7
    assert (better.x[:, 1] <= 0.9 + 1e-6).all()


def test_refine_slides_along_a_curved_constraint():
    def objectives(x):
        return x[0] + x[1], x[2] - x[0] + x[1]

    problem = jm.Problem(objectives, [-2] * 3, 2, constraints=lambda x: x @ x - 1)
    early = jm.minimize(problem, jm.NSGA2(20), key=0, max_evals=200)
    x, f = map(np.asarray, jm.refine(problem, early).front())
    # The ball's image is the ellipse f0^2 / 2 + f1^2 / 3 <= 1.
    assert len(x) > early.front_mask.sum() / 2 and (np.sum(x**2, axis=1) <= 1 + 1e-6).all()
    assert (f**2 @ [1 / 2, 1 / 3]).min() > 0.995 > 0.9 > np.median(early.front()[1] ** 2 @ np.array([1 / 2, 1 / 3]))


@pytest.mark.slow
def test_discrete_variables_are_estimated_by_level_and_kept_by_refine():
    def fn(design):
        t, excess = design["t"], (design["shares"][0] - 0.3) ** 2 + (design["n"] - 3) ** 2
        excess += design["kind"] != jnp.where(t < 0.5, 0, 2)  # A blend of the first and the last is not the second.
        return t + excess, 1 - t + excess

    variables = {"t": jm.Real(0, 1), "kind": jm.Choice(["a", "b", "c"]), "n": jm.Integer(0, 9), "shares": jm.Simplex(2)}
    problem, t = jm.Problem(fn, variables=variables), np.linspace(0, 1, 20)
    result = as_result(problem, np.column_stack([t, 2 * (t >= 0.5), 0 * t + 3, 0 * t + 0.4, 0 * t + 0.6]))
    designs = jm.fit_inverse(problem, result)(directions(2, 200))
    assert set(designs["kind"]) == {"a", "c"} and set(designs["n"]) == {3}
    assert np.mean((designs["kind"] == "c") == (designs["t"] >= 0.5)) > 0.95
    refined = jm.refine(problem, result)
    np.testing.assert_array_equal(refined.x[:, 1:3], result.x[:, 1:3])
    np.testing.assert_allclose(np.median(refined.front()[0]["shares"], axis=0), [0.3, 0.7], atol=0.03)


def test_orders_are_neither_blended_nor_refined():
    problem = jm.Problem(lambda order: (order[0], order[1]), variables=jm.Permutation(2))
    result = as_result(problem, [[0, 1], [1, 0]])
    with pytest.raises(ValueError, match=r"is a Permutation.* archive="):
        jm.estimate_front(problem, result)
    with pytest.warns(UserWarning, match="only continuous variables"):
        jm.refine(problem, result, steps=1)
