"""What counts as a failure, and how thresholds rank."""

import numpy as np
import pytest
from hypothesis import given

from jaxmoea.core.limits import ranked
from jaxmoea.core.rows import Rows, blank_rows, joined_rows
from tests.support import seeds

WIDTHS = {"x": 1, "f": 2, "g": 1, "outputs": 2, "h": 1}


@pytest.mark.parametrize(
    ("field", "value", "fails"),
    [
        *(("f", np.nan, True), ("f", -np.inf, True), ("g", np.nan, True), ("h", np.nan, True)),
        *(("g", np.inf, False), ("outputs", [np.nan, 0], True), ("outputs", [0, np.nan], False)),
    ],
)
def test_a_failure_is_a_missing_value_that_is_needed(field, value, fails):
    rows = blank_rows(WIDTHS, 2).map(np.zeros_like)
    getattr(rows, field)[1] = value
    assert rows.failed([0]).tolist() == [False, fails] == [row.failed([0]) for row in rows.each()]


@pytest.mark.parametrize("count", [0, 3])
def test_rows_come_apart_and_together(count):
    table = np.arange(7.0 * count).reshape(count, 7)
    rows = joined_rows(WIDTHS, Rows(*np.hsplit(table, [1, 3, 4, 6])).each())
    assert rows.widths == WIDTHS and rows.numbers.tolist() == table.tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(seeds)
def test_thresholds_rank_after_constraints_whatever_their_sizes(dtype, seed):
    rng = np.random.default_rng(seed)
    violation = (10.0 ** rng.uniform(-19, 30, 40) * rng.integers(2, size=40)).astype(dtype)
    excess = (10.0 ** rng.permutation(np.arange(-9, 31)) * rng.choice([-1, 1, 1], 40)).astype(dtype)
    found = ranked(violation, excess[:, None])
    assert np.argsort(found, kind="stable").tolist() == np.lexsort((np.maximum(excess, 0), violation)).tolist()
    assert ((found == 0) == ((violation == 0) & (excess < 0))).all()
    assert (
        ranked(dtype([1e-35]), dtype([[0]]))
        > ranked(dtype([0]), dtype([[1e38]]))
        > ranked(dtype([0]), dtype([[1e-30]]))
        > 0
    )


def test_rows_of_an_older_file_get_blanks_in_a_new_field():
    old = Rows(*np.hsplit(np.arange(10.0).reshape(2, 5), [1, 3, 4, 4]))
    np.testing.assert_array_equal(old.widened(WIDTHS).numbers[1], [5, 6, 7, 8, np.nan, np.nan, 9])
