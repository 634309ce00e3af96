"""Old rows just outside the bounds are in no front, but they teach the models."""

import numpy as np
import pytest

import jaxmoea as jm

pytestmark = [pytest.mark.filterwarnings("ignore:.*lie outside the bounds"), pytest.mark.slow]
ALONG = np.linspace(0, 1, 21)
OUTSIDE = np.vstack([np.column_stack([ALONG, np.full(21, side)]) for side in (-0.02, 1.02)])
INSIDE = np.array([[0.05, 0.1], [0.05, 0.9], [0.5, 0.5], [0.95, 0.1], [0.95, 0.9], [0.5, 0.1]])


def valley(x, at):
    height = 1 - np.e ** -(((x[0] - at) / 0.08) ** 2)
    return height + 0.1 * x[1], height + 0.1 * (1 - x[1])


@pytest.mark.parametrize("way", ["add", "black box", "problem"])
def test_the_next_designs_go_to_a_valley_that_only_they_show(way):
    for at in (0.27, 0.73):
        x = np.vstack([INSIDE, OUTSIDE])
        old = jm.Evaluated(x, np.column_stack(valley(x.T, at)))
        if way == "add":
            optimizer = jm.Optimizer(jm.Bayesian(), [0, 0], 1, 2, max_evals=2)
            optimizer.add(old.x, old.f)
            while not optimizer.done:
                optimizer.tell(new := optimizer.ask(1), np.column_stack(valley(new.T, at)))
            result = optimizer.result()
        else:
            problem = (jm.Problem if way == "problem" else jm.BlackBox)(lambda x, at=at: valley(x, at), [0, 0], 1)
            result = jm.minimize(problem, jm.Bayesian(), key=0, max_evals=2, initial=old)
        x, f = result.front()
        assert ((x >= 0) & (x <= 1)).all() and f.sum(axis=1).min() < 0.5
