import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from jaxmoea.base.pytree import replace
from jaxmoea.core.names import Names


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
    (dots,) = jm.plot.density(np.column_stack([t, 1 - t])).collections
    assert dots.get_array()[-1] == 1 and dots.get_array()[:3].min() == 0
    luminance = dots.get_cmap()(np.linspace(0, 1, 50))[:, :3] ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert (1.05 / (luminance + 0.05)).min() > 2  # The contrast with white. Viridis ends at 1.3.


def test_arrays_styles_and_one_true_front():
    problem, f = jm.problems.zdt1(), np.array([[0, 2], [np.nan, 0], [1, 1]])
    ax = jm.plot.front(f, reference=problem, label="a", c="red", ms=9, marker="x")
    jm.plot.front(pd.DataFrame(f + 1), ax, reference=problem, label="b", s=25)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["true front", "a", "b"]
    first, second = ax.lines[1::2]
    assert (first.get_color(), first.get_markersize(), first.get_marker(), second.get_markersize()) == (
        "red",
        9,
        "x",
        5,
    )
    assert first.get_xydata().tolist() == [[0, 2], [1, 1]]
    (median,) = jm.plot.attainment([f, f[:1] + 1, f + 2], percentiles=50, lw=3).lines
    assert median.get_linewidth() == 3 and [1, 3] in median.get_xydata().tolist()


@pytest.mark.parametrize("draw", [jm.plot.front, jm.plot.density])
def test_names_label_the_axes_as_text(draw):
    f = np.column_stack([np.arange(9.0)] * 2)
    ax = draw(replace(solutions(f), maximize=(False, True), _names=Names(None, ("$x_1", "$a$ life"))))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"\$x_1", r"\$a\$ life (maximised)")
    ax.figure.canvas.draw()


def test_wrong_axes():
    with pytest.raises(ValueError, match="projection='3d'"):
        jm.plot.front(solutions(np.eye(3)), plt.gca())


@pytest.mark.parametrize(("n_obj", "name"), [(22, "f"), (6, "a rather long name of an objective "), (40, "loss ")])
def test_the_labels_of_many_columns_do_not_overlap(n_obj, name):
    ax = jm.plot.parallel(pd.DataFrame(-1e-5 * np.random.default_rng(0).random((9, n_obj))).add_prefix(name))
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in (*ax.texts, *ax.get_xticklabels())]
    assert len(boxes) == 3 * n_obj and all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_frame_names_the_axes_also_beside_an_array():
    frame = pd.DataFrame(np.eye(2), columns=["mass", "cost"])
    for ax in (jm.plot.front(frame), jm.plot.front(np.eye(2), jm.plot.front(frame, jm.plot.front(np.eye(2))))):
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("mass", "cost")
