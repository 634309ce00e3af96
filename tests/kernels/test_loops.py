"""Both forms of each loop, against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from jaxmoea.kernels import fold, loops, ordering
from tests.support import seeds

pytestmark = pytest.mark.usefixtures("both_forms")


@pytest.mark.parametrize("surely", [False, True])
def test_each_lane_is_repeated_as_often_as_it_needs(surely):
    def halvings(n):
        def halve(state):
            return jnp.maximum(state[0] // 2, 1), state[1] + (state[0] > 1)

        return loops.repeat_while(lambda state: state[0] > 1, halve, (n, jnp.int32(0)), 4, surely)[1]

    assert jax.vmap(halvings)(jnp.array([1, 2, 17, 2**20])).tolist() == [0, 1, 4, 20]


def test_lanes_that_have_ended_stay_and_one_pause_holds_all():
    @jax.vmap
    def run(end, pause):
        return loops.step_lanes(lambda n: n < end, lambda n: n + 1, 0 * end, lambda n: n >= pause)

    assert run(jnp.array([0, 3, 9]), jnp.array([99, 99, 99])).tolist() == [0, 3, 9]
    assert run(jnp.array([0, 3, 9, 9]), jnp.array([0, 4, 6, 99])).tolist() == [0, 3, 6, 6]


@jax.jit
@jax.vmap
def times_seen(wanted):
    return loops.in_batches(lambda seen, rows, real: seen.at[rows].add(1 * real), jnp.zeros(23, int), wanted, 4)


@given(seeds)
def test_batches_show_each_wanted_row_once(seed):
    wanted = np.random.default_rng(seed).random((3, 23)) < np.array([[0], [0.3], [0.9]])
    np.testing.assert_array_equal(times_seen(wanted), wanted)


@pytest.mark.parametrize("width", [1, 2**21, 2**26])
def test_maps_do_not_depend_on_their_blocks(width):
    x = np.arange(7, dtype=np.float32)
    for found in (fold.map_rows(jnp.square, x, width), loops.map_large(jnp.square, x, width)):
        np.testing.assert_array_equal(found, x**2)
    assert loops.map_first(lambda i: 5 * i, jnp.int32(3), 5, width).tolist() == [0, 5, 10, 1, 1]


@given(seeds)
def test_sums_by_group_and_their_transpose(seed):
    rng = np.random.default_rng(seed)
    groups, values = rng.integers(6, size=30), rng.integers(9, size=30).astype(np.float32)
    np.testing.assert_array_equal(fold.sum_by(groups, values, 5), np.bincount(groups, values, 6)[:5])
    picked, backward = jax.vjp(lambda table: fold.pick_with_gradient(table, groups), values[:6, None])
    np.testing.assert_array_equal(picked[:, 0], values[groups])
    np.testing.assert_array_equal(backward(values[:, None])[0][:, 0], np.bincount(groups, values, 6))


@given(seeds)
def test_the_least_kept_value_is_the_first_of_its_equals(seed):
    rng = np.random.default_rng(seed)
    keep = rng.random((20, 6)) < 0.4
    values = np.where(keep, rng.choice([-np.inf, -0.0, 0, 1, np.inf], keep.shape), np.nan).astype(np.float32)
    expected = [min(np.flatnonzero(own), key=row.__getitem__, default=6) for row, own in zip(values, keep, strict=True)]
    assert ordering.argmin(values, keep).tolist() == expected
