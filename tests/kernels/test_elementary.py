import jax
import numpy as np
import pytest
from hypothesis import given

from jaxmoea.kernels.elementary import log2, power
from tests.support import seeds

pytestmark = pytest.mark.usefixtures("both_forms")

jitted = jax.jit(power)


@given(seeds)
def test_powers_are_as_accurate_as_promised(seed):
    rng = np.random.default_rng(seed)
    base = np.append(10 ** rng.uniform(-30, 3, 1000), rng.random(1000)).astype(np.float32)
    exponent = (rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-2, 2, 2000)).astype(np.float32)
    logarithm = exponent * np.log(base.astype(float))
    normal = np.abs(logarithm) < 80
    error = np.abs(np.asarray(jitted(base, exponent), float)[normal] / np.exp(logarithm[normal]) - 1)
    assert (error < 1e-6 * (1 + np.abs(exponent) + np.abs(logarithm))[normal]).all()


def test_powers_at_the_ends_and_their_slopes():
    zero, one = jitted(np.float32([0, 1]), 21.0)
    assert 0 <= zero < 1e-37 and one == 1
    slopes = jax.jit(jax.grad(power, (0, 1)))(np.float32(0.5), np.float32(3))
    assert slopes == pytest.approx((0.75, np.log(0.5) / 8), rel=1e-5)


@given(seeds)
def test_logarithms_are_as_accurate_as_promised(seed):
    rng = np.random.default_rng(seed)
    x = np.append(10 ** rng.uniform(-37, 38, 1000), rng.uniform(0.5, 2, 1000)).astype(np.float32)
    np.testing.assert_allclose(log2(x), np.log2(x.astype(float)), rtol=1e-6, atol=1e-6)


def test_logarithms_at_the_ends():
    assert log2(np.float32([0, 1, 8])).tolist() == [-127, 0, 3]
