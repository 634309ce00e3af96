"""Whole runs against published figures and peers. `bench/` has the full experiments."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from tests.oracles import modelling

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimized")]


def igd(problem, algorithm, max_evals, n_seeds=8):
    runs, front = jm.sweep(problem, algorithm, key=0, n_seeds=n_seeds, max_evals=max_evals), problem.pareto_front(1000)
    return np.asarray(jax.vmap(jm.indicators.igd, (0, None, 0))(runs.f, front, runs.front_mask))


@pytest.mark.xdist_group("quality-rmmeda")
def test_rmmeda_reaches_the_cps_papers_table():
    assert np.median(igd(jm.problems.zzj5(), jm.RMMEDA(), 20_000)) < 1.1 * 5.16e-3


@pytest.mark.xdist_group("quality-pfvo")
def test_pfvo_cuts_nsga2s_igd_tenfold():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = jm.problems.zdt1()
    fronts = [minimize(get_problem("zdt1"), NSGA2(), ("n_eval", 5000), seed=seed).F for seed in range(4)]
    plain = np.median([jm.indicators.igd(f, problem.pareto_front(1000)) for f in fronts])
    assert np.median(igd(problem, jm.with_pfvo(jm.NSGA2()), 5000)) < plain / 10


@pytest.mark.xdist_group("quality-rmmeda")
def test_the_papers_pfvo_collapses_rmmeda_on_zdt2_unless_it_redraws():
    def zdt2(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g - x[:, 0] ** 2 / g])

    widths = [np.ptp(modelling.rmmeda(zdt2, 30, 4000, seed, pfvo=True)[:, 0]) for seed in range(3)]
    assert np.median(widths) < 0.01
    assert np.median(igd(jm.problems.zdt2(), jm.with_pfvo(jm.RMMEDA(repair="redraw")), 20_000, 5)) < 0.1


@pytest.mark.xdist_group("quality-moead")
def test_normalised_moead_does_not_collapse():
    found = igd(jm.problems.zdt2(), jm.MOEAD(), 25_000, n_seeds=16)
    assert np.median(found) < 0.0045 and np.quantile(found, 0.9) < 0.01  # A run that has collapsed has 0.6.
