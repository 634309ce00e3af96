import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxmoea as jm


def solutions(f):
    front = np.arange(len(f)) > 0
    return jm.Solutions(f, f, f[:, :0], f[:, :0], 0 * f[:, 0], np.ones(len(f), bool), front, (False,) * f.shape[1])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("n_obj", [2, 3])
def test_front_draws_the_front_over_the_truth(n_obj):
    problem = jm.problems.dtlz2(n_obj=n_obj)
    f = problem.pareto_front(20)
    ax = jm.plot.front(solutions(f), reference=problem, label="a", names=["cost in $", "b", "c"][:n_obj])
    assert jm.plot.front(solutions(2 * f), ax, label="b") is ax
    truth, first, second = ax.lines
    np.testing.assert_array_equal(np.transpose(first.get_data_3d() if n_obj == 3 else first.get_data()), f[1:])
    assert len({truth.get_color(), first.get_color(), second.get_color()}) == 3 and ax.get_xlabel() == r"cost in \$"
    ax.figure.canvas.draw()


def test_more_objectives_give_parallel_coordinates():
    f = np.array([[9, 9, 9, 9], [0, 10, 5, 1], [1, 30, 5, 0], [4, 20, 5, 0.5]])
    ax = jm.plot.front(solutions(f))
    assert [line.get_ydata().tolist() for line in ax.lines[4:7]] == [[0, 0, 0, 1], [0.25, 1, 0, 0], [1, 0.5, 0, 0.5]]


def test_density():
    t = np.linspace(0, 1, 40) ** 2
    shade = jm.plot.density(solutions(np.column_stack([t, 1 - t]))).collections[0].get_array()
    assert shade[-1] == 1 and shade[:3].min() == 0


def test_wrong_axes():
    with pytest.raises(ValueError, match="projection='3d'"):
        jm.plot.front(solutions(np.eye(3)), plt.gca())
