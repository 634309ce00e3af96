"""Objective values, against pymoo and against figures computed from the published formulas."""

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem

from jaxmoea import problems

NAMES = [name for name in problems.__all__ if name != "Benchmark"]
POINT = np.array([[0.3, 0.6, *np.arange(3, 31) / 31]])
AT_POINT = {
    "zzj1": [0.3, 1.295488],
    "zzj2": [0.3, 2.043564],
    "zzj3": [0.987579, 7.987713],
    "zzj4": [2.310430, 3.180034, 2.002811],
    "zzj5": [0.3, 1.005163],
    "zzj6": [0.547723, 1.550444],
    "zzj7": [0.987579, 7.291306],
    "zzj8": [1.744319, 2.400849, 1.512074],
    "zzj9": [0.3, 0.525039],
    "zzj10": [0.3, 238.900703],
    "lz1": [0.736409, 0.900155],
    "lz2": [0.436059, 0.714173],
    "lz3": [1.001822, 0.891801],
    "lz4": [1.442961, 0.891801],
    "lz5": [0.977192, 0.959399],
    "lz6": [3.948825, 4.420236, 4.191789],
    "lz7": [4.083817, 4.337252],
    "lz8": [2.331365, 2.510471],
    "lz9": [0.436059, 1.171895],
}
AT_POINT |= {f"ammeda_f{i}": AT_POINT[f"zzj{j}"] for i, j in [(2, 5), (3, 6), (5, 7), (6, 8)]}
SIZES = [
    *[(f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)],
    *[(f"zdt{i}", {"n_var": 2}) for i in (3, 4, 6)],
    *[(f"dtlz{i}", {"n_var": n, "n_obj": m}) for i in range(1, 8) for n, m in [(2, 2), (11, 5)]],
    *[(f"wfg{i}", {"n_var": 10, "n_obj": 2}) for i in range(1, 10)],
    *[(f"wfg{i}", {"n_var": 15, "n_obj": 4, "k": 9}) for i in range(1, 10)],
]


def designs(problem):
    """Return random designs, random corners, and the two extreme corners."""
    u = np.random.default_rng(0).random((200, problem.n_var))
    u = np.vstack([u, u.round(), 0 * u[:1], 0 * u[:1] + 1])
    return problem.lower * (1 - u) + problem.upper * u


@pytest.mark.parametrize(("name", "sizes"), SIZES, ids=str)
def test_values_and_bounds_match_pymoo(name, sizes, float64):
    ours, theirs = getattr(problems, name)(**sizes), get_problem(name, **sizes)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    np.testing.assert_allclose(ours.evaluate(designs(ours)), theirs.evaluate(designs(ours)), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_float32_is_finite_and_right(name):
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        problem = getattr(problems, name)(**({"n_var": 30} if name in AT_POINT else {}))
        x = designs(problem).astype(np.float32)
        x[0] = POINT[0, : problem.n_var]
        f = np.asarray(problem.evaluate(x))
    assert f.dtype == np.float32 and np.isfinite(f).all()
    assert name in ("zdt3", "ammeda_f4") or (f >= 0).all()
    if name in AT_POINT:
        np.testing.assert_allclose(f[0], AT_POINT[name], rtol=1e-5)
    elif name.startswith(("zdt", "dtlz", "wfg")):
        sizes = {} if name.startswith("zdt") else {"n_var": problem.n_var, "n_obj": 3}
        atol = 5e-3 if name == "wfg9" else 2e-4  # Its deceptive well multiplies the bias's rounding by 1,000.
        np.testing.assert_allclose(f, get_problem(name, **sizes).evaluate(x.astype(float)), rtol=1e-4, atol=atol)


@pytest.mark.parametrize("name", ["fon", "ammeda_f1"])
def test_fon(name, float64):
    np.testing.assert_allclose(getattr(problems, name)().evaluate(POINT / 4), [[0.181342, 0.954286]], atol=1e-6)


def test_matlab_variants_and_f4(float64):
    x = POINT[0] ** 1.1
    y = x[1:] ** 2 - x[0]
    g = 1 + 9 * np.mean(y**2)
    g9 = 2 + np.sum(y**2) / 4000 + np.prod(np.cos(y / np.sqrt(np.arange(1, 30))))
    g10 = 291 + np.sum(y**2 / 4000 - 10 * np.cos(2 * np.pi * y))
    for problem, name, f2 in [
        (problems.zzj6(variant="matlab"), "ZZJ6-matlab", g - x[0] ** 2 / g),
        (problems.zzj9(variant="matlab"), "ZZJ9-matlab", g9 - np.sqrt(x[0] * g9)),
        (problems.zzj10(variant="matlab"), "ZZJ10-matlab", g10 - np.sqrt(x[0] * g10)),
        (problems.ammeda_f4(), "AMMEDA-F4", g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])),
    ]:
        assert problem.name == name
        np.testing.assert_allclose(problem.evaluate(x[None]), [[x[0], f2]], rtol=1e-12)
