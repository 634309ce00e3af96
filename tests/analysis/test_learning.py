"""`learn_front`, against closed forms; and both kinds of model in files."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.storage import snapshot
from tests.support import ROOT

slow = pytest.mark.slow
P = np.column_stack([np.linspace(0, 1, 41), np.linspace(1, 0, 41)])


def arc(design, args):
    """The front is a quarter of a circle with the radius, on which `offset` is the angle times the radius."""
    angle = design["angle"]
    length = args["radius"] + (design["offset"] - angle * args["radius"]) ** 2
    return {"cost": 100 * length * jnp.cos(angle), "gain": -length * jnp.sin(angle)}


def draw(key):
    return {"radius": jax.random.uniform(key, minval=1, maxval=2)}


ARC = jm.Problem(
    arc,
    variables={"angle": jm.Real(0, np.pi / 2), "offset": jm.Unbounded(0, 1)},
    objectives={"cost": "min", "gain": "max"},
    args={"radius": 1.2},
)


@pytest.fixture(scope="module")
def model():
    return jm.learn_front(ARC, key=0, max_evals=40_000, draw_args=draw)


def check_arc(model):
    for radius, args in ((1.2, None), (1.8, {"radius": 1.8})):
        designs = model(P, args)
        np.testing.assert_allclose(designs["angle"], np.arctan2(P[:, 1], P[:, 0]), atol=0.08)  # The ends aim beyond.
        np.testing.assert_allclose(designs["offset"], designs["angle"] * radius, atol=0.05)
        np.testing.assert_allclose(model.project([60 * radius, -0.8 * radius], args), [3 / 7, 4 / 7], atol=0.01)
    assert model.error < 0.02


def test_one_model_serves_unseen_args_on_a_concave_front_and_has_a_derivative(model):
    check_arc(model)
    slope = jax.grad(lambda radius: model([1, 1], {"radius": radius})["offset"])(1.5)
    assert slope == pytest.approx(np.pi / 4, rel=0.1)


def test_it_is_saved_whole_and_spares_other_files(model, tmp_path):
    jm.save(path := tmp_path / "model.npz", model)
    jm.save(path, jm.load(path))
    for name, values in jm.load(path)(P, {"radius": 1.7}).items():
        np.testing.assert_allclose(values, model(P, {"radius": 1.7})[name], atol=1e-6)
    stored = snapshot.read(path)
    snapshot.write(path, stored.header, stored.arrays | {"model/_center": np.zeros(3, np.float32)})
    with pytest.raises(ValueError, match="is damaged"):
        jm.load(path)
    shutil.copy(ROOT / "tests/stored/v4/result.npz", path)
    with pytest.raises(ValueError, match="holds a jaxmoea result, not a model"):
        jm.save(path, model)


def test_models_of_version_4():
    check_arc(jm.load(ROOT / "tests/stored/v4/learnt.npz"))
    inverses = jm.load(ROOT / "tests/stored/v4/inverses.npz")
    assert len(inverses) == 2 and inverses([1, 1]).shape == (2, 1)
    np.testing.assert_allclose(inverses[1]([1, 1]), [1], atol=0.05)


WELLS = jm.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-4], [4])


@slow
def test_models_are_vmapped_indexed_and_saved(tmp_path):
    runs = jm.sweep(WELLS, jm.NSGA2(20), key=0, n_seeds=2, max_evals=400)
    learnt = jax.vmap(lambda key: jm.learn_front(WELLS, key=key, max_evals=5000))(np.arange(2))
    for name, models in {"learnt": learnt, "fitted": jm.fit_inverse(WELLS, runs)}.items():
        jm.save(tmp_path / name, models)
        models = jm.load(tmp_path / name)
        np.testing.assert_allclose(models([1, 4]), [[2 / 3]] * 2, atol=0.05)
        np.testing.assert_allclose(
            [own([1, 4]) for own in models], jax.vmap(lambda own: own([1, 4]))(models), atol=1e-5
        )
        assert np.ptp(jm.estimate_front(WELLS, runs, 50, inverse=models).x[1]) > 1.7
        with pytest.raises(TypeError, match="A single model has no len"):
            models[0][0]


@slow
def test_it_keeps_just_inside_a_constraint_and_passes_over_failures(optimized):
    problem = jm.Problem(lambda x: jnp.where(x.sum() > 1.8, np.nan, x), [0, 0], 1, constraints=lambda x: 0.5 - x @ x)
    model = jm.learn_front(problem, key=0, max_evals=50_000)
    squares = np.sum(model(P) ** 2, axis=1)
    assert np.mean(squares >= 0.5) > 0.9 and squares.max() < 0.52 and np.ptp(model(P), axis=0).min() > 0.68


@slow
def test_a_roots_steep_end_is_not_taken_for_a_near_constraint(optimized):
    def fn(x):
        scale = 1 + 9 * jnp.mean((x[1:] - x[0]) ** 2)
        return jnp.array([x[0], scale - jnp.sqrt(x[0] * scale)])

    problem = jm.Problem(fn, [0] * 10, 1, constraints=lambda x: 0.4 - fn(x) @ fn(x))
    assert problem.evaluate(jm.learn_front(problem, key=0)(P)).max() < 1.1


@slow
def test_the_error_is_large_where_it_has_failed(optimized):
    assert jm.learn_front(jm.problems.lz2(), key=0, max_evals=400).error > 0.05
    nowhere = jm.Problem(lambda x: x, [0, 0], 1, constraints=lambda x: 3 - x.sum())
    assert jm.learn_front(nowhere, key=0, max_evals=400).error == 1


@slow
def test_the_error_tells_a_local_front_from_the_best(optimized):
    def fn(x, ripple):
        height = jnp.sum(x[1:] ** 2 + ripple * jnp.sin(np.pi * x[1:]) ** 2)
        return x[0] + height, 1 - x[0] + height

    for ripple in (0.0, 20.0):
        problem = jm.Problem(fn, [0] + [-3] * 9, [1] + [4] * 9, args=ripple)
        model = jm.learn_front(problem, key=0)
        has_failed = problem.evaluate(model(P)).sum(axis=1).mean() > 2
        assert has_failed == bool(ripple) and (model.error > 0.05 if has_failed else model.error < 0.001)


@slow
def test_draw_args_is_read_at_each_call_and_may_close_over_a_tracer():
    wells, reach = jm.Problem(lambda x, a: ((x[0] - a) ** 2, (x[0] - a - 1) ** 2), [-9], [9], args=0.0), [0.0]

    def draw(key):
        return reach[0] + jax.random.uniform(key)

    def middle(low):
        reach[0] = low
        return jm.learn_front(wells, key=0, max_evals=5000, draw_args=draw)([1, 1], low + 0.5)[0]

    np.testing.assert_allclose([middle(0.0), middle(-6.0), jax.jit(middle)(5.0)], [1, -5, 6], atol=0.1)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (ARC, {"draw_args": lambda key: 1.0}, r"What draw_args returns must .* args\['radius'\]"),
        (WELLS, {"draw_args": lambda key: 1.0}, "the problem has no args"),
        (WELLS, {"max_evals": 50}, "max_evals must be .*256"),
        (jm.Problem(lambda x: x, [0, 0], 9, integer=True), {}, "all continuous"),
        (jm.Problem(lambda x: x, [0, 0], 9, repair=lambda x: x), {}, "in place of allowed= and repair="),
        (jm.BlackBox(lambda x: x, [0, 0], 9), {}, "must be a jm.Problem"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.learn_front(problem, key=0, **options)


def test_a_call_with_other_shapes(model):
    with pytest.raises(ValueError, match=r"args must have .*\(2,\)"):
        model([1, 1], {"radius": np.ones(2)})
    with pytest.raises(ValueError, match="p must have shape"):
        model([1, 1, 1])
