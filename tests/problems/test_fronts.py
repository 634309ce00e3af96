"""Fronts, against closed forms and against the images of the Pareto sets."""

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy.spatial import KDTree

from jaxmoea import problems

CASES = [(name, {}) for name in problems.__all__ if name != "Benchmark"] + [
    (name, {"n_obj": m}) for name in ("dtlz1", "dtlz5", "dtlz7", "wfg1", "wfg2", "wfg3", "wfg4") for m in (2, 8)
]


def farthest(points, targets):
    return KDTree(targets).query(points)[0].max()


def marked(name, sizes):
    return pytest.param(name, sizes, marks=[pytest.mark.slow] * name.startswith(("mw", "dascmop", "lircmop")))


@pytest.mark.parametrize(("name", "sizes"), [marked(*case) for case in CASES], ids=str)
def test_exact_count_of_distinct_non_dominated_points(name, sizes):
    problem = getattr(problems, name)(**sizes)
    for n_points in (1, 2, 7, 100, 1300):
        front = problem.pareto_front(n_points)
        assert front.shape == (n_points, problem.n_obj) and front.dtype == np.float64 and front.flags.writeable
        assert np.isfinite(front).all() and moocore.is_nondominated(front).all()


@pytest.mark.parametrize(
    ("names", "least", "power"),
    [
        ("zdt1 zdt4 zzj1 zzj5 zzj9 zzj10 lz1 lz2 lz3 lz4 lz5 lz7 lz8 ammeda_f2", 0, 0.5),
        ("zdt2 zzj2 zzj6 lz9 ammeda_f3", 0, 2),
        ("zdt6 zzj3 zzj7 ammeda_f5", 0.2807753188, 2),
    ],
)
def test_curves_are_even_in_f1(names, least, power):
    f1 = np.linspace(least, 1, 50)
    for name in names.split():
        np.testing.assert_allclose(getattr(problems, name)().pareto_front(50).T, [f1, 1 - f1**power], atol=1e-9)


@pytest.mark.parametrize("name", ["zdt3", "ammeda_f4"])
def test_five_pieces(name):
    f1 = getattr(problems, name)().pareto_front(10_000)[:, 0]
    steps = np.diff(f1)
    gap = steps > 0.01
    np.testing.assert_allclose(f1[np.append(True, gap)], [0, 0.1822, 0.4093, 0.6184, 0.8233], atol=1e-4)
    np.testing.assert_allclose(f1[np.append(gap, True)], [0.0830, 0.2578, 0.4539, 0.6525, 0.8518], atol=1e-4)
    assert np.ptp(steps[~gap]) < 1e-12


@pytest.mark.parametrize("n_obj", [2, 3, 9])
def test_planes_and_spheres(n_obj):
    scales = 2 * np.arange(1, n_obj + 1)
    surfaces = [("dtlz1", 0.5, 1), *[(f"dtlz{i}", 1, 2) for i in (2, 3, 4)]]
    for name, scale, order in surfaces + [(f"wfg{i}", scales, 2) for i in range(4, 10)]:
        front = getattr(problems, name)(n_obj=n_obj).pareto_front(2000) / scale
        np.testing.assert_allclose(np.linalg.norm(front, order, axis=1), 1)
        np.testing.assert_allclose([front.min(axis=0), front.max(axis=0)], [[0] * n_obj, [1] * n_obj], atol=1e-12)
        np.testing.assert_allclose(front.mean(axis=0), front.mean(), rtol=0.05)


@pytest.mark.parametrize("name", ["dtlz5", "dtlz6", "dtlz7", "wfg1", "wfg2", "wfg3"])
@pytest.mark.parametrize("n_obj", [2, 3])
def test_irregular_fronts_are_what_pymoo_reaches(name, n_obj):
    axis = np.linspace(0, 1, 20_000 if n_obj == 2 else 300)
    position = np.stack(np.meshgrid(*[axis] * (n_obj - 1)), axis=-1).reshape(-1, n_obj - 1)
    if name.startswith("wfg"):
        # On the unit cube the distance variables are exactly 0.35, as WFG1 needs.
        theirs, optimum = get_problem(name, n_var=6, n_obj=n_obj), 0.35
        position = np.repeat(position ** (50 if name == "wfg1" else 1), 4 // (n_obj - 1), axis=1)
        theirs.xu = np.ones(6)
    else:
        theirs, optimum = get_problem(name, n_var=n_obj + 1, n_obj=n_obj), 0.5 * (name == "dtlz5")
    reached = theirs.evaluate(np.column_stack([position, np.full((len(position), 2), optimum)]))
    front = getattr(problems, name)(n_obj=n_obj).pareto_front(3000)
    best = reached[moocore.is_nondominated(reached.round(12))]
    assert farthest(front, reached) < (0.003 if n_obj == 2 else 0.15 if name == "wfg2" else 0.06)  # Grid steps.
    assert farthest(best, front) < (0.005 if n_obj == 2 else 0.15)
    assert moocore.is_nondominated(np.vstack([front - 1e-9, best]))[: len(front)].all()


def linked(power):
    return lambda x1, x2, j, n: x1**power + 0 * j


PARETO_SETS = {
    "zdt3": lambda x1, x2, j, n: 0 * x1 * j,
    "zzj3": linked(1),
    "zzj4": linked(1),
    "zzj8": linked(0.5),
    "zzj9": linked(0.5),
    "zzj10": linked(0.5),
    "ammeda_f4": linked(0.5),
    "lz6": lambda x1, x2, j, n: 2 * x2 * np.sin(2 * np.pi * x1 + j * np.pi / n),
    "lz8": lambda x1, x2, j, n: x1 ** (0.5 * (1 + 3 * (j - 2) / (n - 2))),
    "lz9": lambda x1, x2, j, n: np.sin(6 * np.pi * x1 + j * np.pi / n),
}


@pytest.mark.parametrize("name", PARETO_SETS)
def test_pareto_set_lands_on_the_front(name, float64):
    problem = getattr(problems, name)()
    position = np.random.default_rng(0).uniform(0.01, 1, (200, 2))
    if name in ("zdt3", "ammeda_f4"):
        position[:, 0] = problem.pareto_front(200)[:, 0]
    x = PARETO_SETS[name](position[:, :1], position[:, 1:], np.arange(1, problem.n_var + 1), problem.n_var)
    x[:, : problem.n_obj - 1] = position[:, : problem.n_obj - 1]
    assert farthest(problem.evaluate(x), problem.pareto_front(10_000)) < (0.003 if problem.n_obj == 2 else 0.015)


def test_fon_front_is_the_image_of_its_diagonal(float64):
    x = np.outer(np.linspace(1, -1, 9), np.ones(4)) / 2
    np.testing.assert_allclose(problems.fon(4).evaluate(x), problems.fon(4).pareto_front(9), atol=1e-12)
