"""Results with several leading axes."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import RandomSearch

SHIFTS = np.array([0.0, 10.0])


@pytest.fixture(scope="module")
def runs():
    def swept(shift):
        problem = jm.Problem(lambda x, shift: (x[0] + shift, 1 - x[0] + x[1]), [0, 0], 1, args=shift)
        return jm.sweep(problem, RandomSearch(), key=0, n_seeds=3, max_evals=24, history=4)

    return jax.vmap(swept)(SHIFTS)


@pytest.mark.parametrize(
    "index", [1, (1, 2), (-1, slice(1, 3)), (..., 0), (slice(None), [2, 0]), ([0, 1], [2, 1])], ids=str
)
def test_they_index_as_arrays_do(runs, index):
    places = np.arange(6).reshape(2, 3)[index]
    np.testing.assert_array_equal(runs[index].f, np.reshape(runs.f, (6, 6, 2))[places])
    np.testing.assert_array_equal(runs[index].history.x, np.reshape(runs.history.x, (6, 4, 6, 2))[places])


def test_a_history_has_one_more_axis_and_an_index_may_be_traced(runs):
    np.testing.assert_array_equal(runs.history[1, 2, -1].f, runs.f[1, 2])
    np.testing.assert_array_equal(jax.jit(lambda i: runs[i, 2].f)(1), runs.f[1, 2])


@pytest.mark.parametrize("index", [2, (0, 3), (0, 0, 0)], ids=str)
def test_an_index_out_of_range(runs, index):
    with pytest.raises(IndexError):
        runs[index]


def test_a_table_names_and_labels_the_axes(runs):
    table = runs.to_pandas(axes={"shift": SHIFTS, "name": ["=a", "b", "c"]})
    assert list(table)[:3] == ["shift", "name", "x0"] and np.allclose(table.f0, table.x0 + table["shift"])
    np.testing.assert_array_equal(table.query("shift == 10 and name == '=a'")[["f0", "f1"]], runs[1, 0].front()[1])
    assert list(runs.to_pandas())[:2] == ["axis0", "seed"] and set(runs.to_pandas().seed) == {0, 1, 2}
    assert list(runs.history.to_pandas())[:3] == ["axis0", "seed", "snapshot"] and "runs=(2, 3)" in str(runs)


@pytest.mark.parametrize("axes", [{"seed": None}, ["a", "b"], {"shift": [1, 2, 3], "seed": None}], ids=str)
def test_axes_that_do_not_fit(runs, axes):
    with pytest.raises(ValueError, match=r"axes.* must be"):
        runs.to_pandas(axes=axes)
