import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import RandomSearch, assert_same, parabolas, population


def second_maximized(x):
    return parabolas(x)[0], -parabolas(x)[1]


PROBLEM = jm.Problem(second_maximized, [-9, -9], [9, 9], maximize=[False, True])


@pytest.mark.slow
def test_each_seed_stops_by_itself_at_the_first_rule_to_fire():
    def run(volume, tol, max_evals=3000):
        rules = [jm.stop.Target("hypervolume", volume, [1, -1]), jm.stop.Stagnation(window=200, tol=tol)]
        return jm.sweep(PROBLEM, jm.NSGA2(10), key=0, n_seeds=4, max_evals=max_evals, stop=rules, history=300)

    runs = run(0.7, 0.0)
    assert (runs.status == jm.Status.STOPPED).all() and len(set(runs.n_evals.tolist())) > 1
    for one in runs:
        volumes = np.array([jm.indicators.hypervolume(f, [1, 1]) for f in np.asarray(one.history.f_minimized[:40])])
        assert one.n_evals == 10 * (1 + np.flatnonzero(volumes >= 0.7)[0])
        assert_same(one.history.f[-1], one.f)
    first = int(np.argmin(runs.n_evals))  # Its result is untouched by the steps that the others went on to take.
    assert_same(runs[first].x, run(9, 0.0, int(runs.n_evals[first]))[first].x)
    stale = run(9, 0.05)
    assert (stale.status == jm.Status.STOPPED).all() and (stale.n_evals % 200 == 0).all() and stale.n_evals.max() < 1500
    assert (run(9, 0.05, 150).status == jm.Status.BUDGET).all()


def fires(rule, populations):
    state, fired = rule.init(populations[0], PROBLEM.maximize), []
    update = jax.jit(rule.update, static_argnums=3)
    for step, members in enumerate(populations[1:], 1):
        state, now = update(state, members, np.int32(100 * step), PROBLEM.maximize)
        fired.append(bool(now))
    return fired


def test_ppr_needs_an_unbroken_stretch_at_full_size():
    full, lapsed = population([(0, 2), (1, 1), (2, 0)]), population([(0, 2), (1, 1), (2, 2)])
    short = full.only(jnp.array([True, True, False]))
    stretch = [full, full, full, lapsed, full, full, short, full, full, full]
    assert fires(jm.stop.PPR(200), stretch) == [False] * 8 + [True]


def test_stagnation_ignores_movement_along_the_front_and_follows_violation():
    def line(shift, height):
        return population([(t, height - t) for t in (0, 0.3 + shift, 0.6 + shift, 1)])

    rule = jm.stop.Stagnation(window=100, tol=0.02)
    assert fires(rule, [line(0, 2), line(0, 1.5), line(0.1, 1.5)]) == [False, True]
    infeasible = [population([(0, 0)] * 4, [v] * 4) for v in (4, 2, 1.99)]
    assert fires(rule, [*infeasible, line(0, 1)]) == [False, True, False]


def test_target_igd_takes_the_users_signs():
    members = population([(0, 1), (1, 0)])
    assert [fires(jm.stop.Target("igd", value, [(0, -0.5)]), [members] * 2) for value in (0.4, 0.5)] == [
        [False],
        [True],
    ]


def test_wall_time():
    result = jm.minimize(PROBLEM, RandomSearch(10), key=0, max_evals=10**9, stop=jm.stop.WallTime(0))
    assert result.status is jm.Status.STOPPED and result.n_evals == 10
