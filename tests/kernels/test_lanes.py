import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmoea.kernels import fold
from jaxmoea.kernels.lanes import when, where_wanted


def test_when_skips_work_that_no_lane_wants():
    calls = []

    def double(value):
        jax.debug.callback(lambda: calls.append(1))
        return 2 * value

    run = jax.jit(jax.vmap(jax.vmap(lambda flag, value: when(flag, double, value))))
    assert run(jnp.zeros((2, 2), bool), jnp.ones((2, 2))).tolist() == [[1, 1], [1, 1]] and not calls
    assert run(jnp.eye(2, dtype=bool), jnp.ones((2, 2))).tolist() == [[2, 1], [1, 2]] and calls


@pytest.mark.parametrize("form", [fold.fold_looped, fold.fold_tabled])
@pytest.mark.parametrize("how", ["sum", "min", "max"])
def test_cpu_and_accelerator_folds_agree_with_numpy(form, how):
    values = np.random.default_rng(0).integers(-9, 9, 23).astype(np.int32)
    found = form(how, lambda value: value * jnp.asarray(values), jnp.zeros(23, jnp.int32), values)
    np.testing.assert_array_equal(found, getattr(np, how)(np.outer(values, values), axis=0, initial=0))


def test_reductions_in_one_kernel_have_the_values_and_slopes_of_separate_ones():
    def reduced(x):
        return fold.reduce_together(("min", x), ("max", 2 * x), ("sum", (x > 0).astype(jnp.int32)))

    x = np.random.default_rng(0).normal(size=(9, 3)).astype(np.float32)
    np.testing.assert_array_equal(reduced(jnp.asarray(x)), [x.min(axis=0), 2 * x.max(axis=0), (x > 0).sum(axis=0)])
    slopes = jax.jit(jax.grad(lambda x: sum(reduced(x)).sum()))(x)
    np.testing.assert_array_equal(slopes, (x == x.min(axis=0)) + 2 * (x == x.max(axis=0)))


@pytest.mark.parametrize("flags", [[0] * 9, [1] * 9, [0, 1, 1, 0, 1, 1, 0, 0, 1], [0, 1]])
def test_only_the_lanes_that_want_it_are_worked_on(flags):
    seen, flags, x = [], np.array(flags, bool), np.arange(len(flags), dtype=np.float32)

    def work(x, offset):
        jax.debug.callback(seen.append, x)
        return x + offset

    def lane(flag, x):
        return where_wanted(flag, work, jnp.float32(-1), x, jnp.float32(10))

    np.testing.assert_array_equal(jax.jit(jax.vmap(lane))(flags, x), np.where(flags, x + 10, -1))
    jax.effects_barrier()
    assert flags.sum() <= len(seen) < flags.sum() + 4
