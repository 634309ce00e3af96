import itertools

import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmoea as jm


def tube(x):
    wall, diameter = jnp.array([0.8, 1, 1.6, 2.5, 4])[x[0].astype(int)], 10 + x[1] / 10
    return wall * diameter, 1e4 / (wall * diameter**3)


@pytest.mark.parametrize(
    "algorithm", [jm.NSGA2(), pytest.param(jm.MOEAD(batch_size=10), marks=pytest.mark.slow)], ids=["NSGA2", "MOEAD"]
)
def test_all_optima_of_a_discrete_front_are_kept_and_counted_once(algorithm):
    problem = jm.Problem(tube, [0, 0], [4, 20], integer=True)
    every = np.array(list(itertools.product(range(5), range(21))))
    best = every[moocore.is_nondominated(np.array(problem.evaluate(every), float))]
    result = jm.minimize(problem, algorithm, key=0, max_evals=5000, history=1)
    assert len(best) == 83 and set(map(tuple, result.front()[0])) == set(map(tuple, best))
    assert "front size=83" in repr(result) and (result.history.x[-1] == result.x).all()
