"""The forms that a GPU takes, with ties, copies and padding, in lanes of unequal work."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from jaxmoea.compilation.placement import forms_for
from jaxmoea.pareto import crowding, fronts, niches, strides
from jaxmoea.pareto.blocks import blocked_levels
from tests.oracles import selection
from tests.support import messy, seeds


def lanes(seed, size, n_obj):
    f, mask = (np.stack(parts) for parts in zip(*(messy(seed + i, size, n_obj) for i in range(3)), strict=True))
    return f.astype(np.float32), mask


def expected_levels(f, mask, enough):
    level, real = np.full(len(f), len(f)), np.flatnonzero(mask)
    for depth, rows in enumerate(selection.fronts(f[mask], enough)):
        level[real[rows]] = depth
    return level


@functools.cache
def in_lanes(fn, **options):
    return jax.jit(jax.vmap(functools.partial(fn, **options)))


@pytest.mark.parametrize("enough", [1, 40, 150])
@pytest.mark.parametrize(
    ("method", "n_obj"),
    [(strides.levels_by_table, 2), (strides.levels_by_table, 4), *((strides.levels_by_staircase, n) for n in (1, 2))],
)
@given(seeds)
def test_strides_stop_at_the_front_that_holds_enough(method, n_obj, enough, seed):
    f, mask = lanes(seed, 150, n_obj)
    expected = [expected_levels(*lane, enough) for lane in zip(f, mask, strict=True)]
    np.testing.assert_array_equal(in_lanes(method, enough=enough)(f, mask), expected)


def test_large_sets_stop_there_too(both_forms):
    f, mask = messy(0, 2100, 2)
    np.testing.assert_array_equal(
        in_lanes(fronts.levels, enough=900)(f[None], mask[None])[0], expected_levels(f, mask, 900)
    )


def test_the_staircase_takes_over_for_long_sets():
    f, mask = messy(1, strides.STAIRCASE_FROM, 2)
    with forms_for("gpu"):
        level, best = jax.jit(lambda f: (fronts.levels(f, mask), fronts.nondominated(f, mask)))(f)
    np.testing.assert_array_equal(level, jax.jit(blocked_levels)(f, mask))
    np.testing.assert_array_equal(best, level == 0)


@pytest.mark.parametrize("n_obj", [1, 2, 3])
@given(seeds)
def test_pruning_in_rounds_keeps_the_rows_that_pruning_one_by_one_does(n_obj, seed):
    (f, mask), n_keep = lanes(seed, 90, n_obj), np.array([1, 30, 90], np.int32)
    with forms_for("cpu"):
        expected = in_lanes(crowding.prune)(f, mask, n_keep)
    with forms_for("gpu"):
        np.testing.assert_array_equal(in_lanes(crowding.prune)(f, mask, n_keep), expected)
    assert (expected.sum(axis=1) == np.minimum(n_keep, mask.sum(axis=1))).all()


@jax.jit
def match(table):
    return niches.matched(lambda costs: costs, jnp.asarray(table))


@given(seeds)
def test_each_direction_gets_a_row_of_its_own_and_the_best_if_no_other_wants_it(both_forms, seed):
    rng = np.random.default_rng(seed)
    order, table = rng.permutation(40), rng.random((40, 40))
    assert sorted(match(table[:1] + 0 * table).tolist()) == sorted(match(table + np.inf).tolist()) == list(range(40))
    table[np.arange(40), order] = -1
    assert match(table).tolist() == order.tolist()
