import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy import optimize

from jaxmoea.models.projection import Linear, project
from tests.support import seeds

pytestmark = pytest.mark.usefixtures("both_forms")

projected = jax.jit(project, static_argnums=4)


@given(seeds)
def test_the_step_is_scipys_whatever_the_units_and_though_constraints_repeat(seed):
    rng = np.random.default_rng(seed)
    wanted, allowed, slopes = rng.normal(size=6), rng.uniform(-0.3, 0.3, 6), rng.normal(size=(5, 6))
    allowed[0], least, greatest = 0, np.array([0] + [-0.5] * 5), np.array([0] + [0.5] * 5)
    values = -slopes @ allowed - np.append(rng.random(3), [0, 0])
    limits = optimize.LinearConstraint(slopes[:3], ub=-values[:3])
    limits = [limits, optimize.LinearConstraint(slopes[3:], -values[3:], -values[3:])]
    expected = optimize.minimize(
        lambda step: np.sum((step - wanted) ** 2), allowed, bounds=np.c_[least, greatest], constraints=limits, tol=1e-12
    ).x

    def stated(rows):
        units = 10.0 ** rng.integers(-20, 20, len(rows))
        return Linear(jnp.asarray(values[rows] * units), jnp.asarray(slopes[rows] * units[:, None]))

    found = projected(wanted, stated([0, 1, 2, 2]), stated([3, 4, 3]), (least, greatest), 2000)
    np.testing.assert_allclose(found.step, expected, atol=2e-3)
    assert (found.pushes[:3][(values + slopes @ expected)[:3] < -0.02] < 1e-4).all()
