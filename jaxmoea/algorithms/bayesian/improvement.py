"""The expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006), with no reference point to give."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.bayesian.warping import TIE
from jaxmoea.core.population import Population
from jaxmoea.kernels.elementary import greater
from jaxmoea.kernels.lanes import materialize
from jaxmoea.pareto.boxes import Boxes, free_boxes
from jaxmoea.pareto.distances import extent, first_positive
from jaxmoea.pareto.thinning import times_beaten

SHARES = (0.01, 0.09, 0.2, 0.25, 0.27, 0.18)
QUANTILES = np.array([-2.67, -1.65, -0.86, -0.19, 0.5, 1.46])
"""The means of slices of the standard normal distribution with these `SHARES`. They are thinnest where gains lie."""
_NO_GAIN = -50.0
_OUTSKIRTS = 0.7


class Goal(NamedTuple):
    """The region in which an outcome is a gain. The reference point lies `margin` units beyond the front's worst."""

    floor: jax.Array  # The least value so far.
    trust: jax.Array  # How much of a predicted step below it counts.
    nadir: jax.Array
    unit: jax.Array
    margin: jax.Array
    boxes: Boxes

    def scaled(self, f: jax.Array) -> jax.Array:
        """Return objectives, along the first axis, with the front's best at about 0 and the reference point at 1.

        Values beyond the front's worst are squeezed in short of the reference point. So a design that is the best yet
        in one objective is a gain however bad it is in the others, as it would be once the front had grown to it.
        """
        vectors = self.floor, self.trust, self.nadir, self.unit
        floor, trust, nadir, unit = (jnp.expand_dims(v, range(1, f.ndim)) for v in vectors)
        f = jnp.where(f < floor, floor + (f - floor) * trust, f)
        beyond = jnp.clip((f - nadir) / unit, -1e3, 1e6)
        beyond /= 1 + jnp.maximum(beyond, 0) / (_OUTSKIRTS * self.margin)
        return ((1 + beyond) / (1 + self.margin)).astype(jnp.float32)


def make_goal(
    key: jax.Array, rows: Population, modelled: jax.Array, noise: jax.Array, margin: jax.Array
) -> tuple[Goal, Population]:
    """Return the goal that `rows` set, and those of them that no other beats.

    The front is that of the `modelled` values, so that a lucky draw of a noisy objective does not set the bar. A least
    value that several rows share, such as an error of 0, is taken as exact, and as probably the least that there is.
    So, more slowly, is one that several come within the `noise` of.
    """
    floor, spread = extent(rows.f, rows.mask)
    lowest = rows.mask[:, None] & (rows.f <= (floor + TIE * spread)[None])
    n_lowest = jnp.sum(lowest, axis=0)
    rows = rows._replace(f=jnp.where(lowest & (n_lowest > 1)[None], floor[None], modelled))
    floor = jnp.where(n_lowest > 1, floor, extent(modelled, rows.mask)[0])
    n_close = jnp.sum(rows.mask[:, None] & (modelled <= (floor + 2 * noise)[None]), axis=0)
    trust = (0.1 ** jnp.clip(jnp.maximum(n_lowest - 1, (n_close - 1) / 3), 0, 3)).astype(floor.dtype)
    leaders = rows.only(times_beaten(rows) == 0)
    ideal, span = extent(rows.f, leaders.feasible)
    unit = first_positive(jnp.where(span > TIE * spread, span, 0.3 * spread))
    goal = Goal(floor, trust, ideal + span, unit, margin, Boxes(floor, floor))
    return goal._replace(boxes=free_boxes(key, goal.scaled(rows.f.T).T, leaders.feasible)), leaders


def _by_box(outcomes: jax.Array, boxes: Boxes) -> jax.Array:
    """Return `(boxes, candidates)`: the expected volume gained in the box, or else minus the distance from it."""
    sides, margins = [], []
    for y, lower, upper in zip(outcomes[:, :, None], boxes.lower[..., None], boxes.upper[..., None], strict=True):
        sides.append(sum(w * greater(upper - greater(lower, value), 0) for w, value in zip(SHARES, y, strict=True)))
        margins.append(upper - y[0])
    margin = functools.reduce(jnp.minimum, margins)
    return jnp.where(margin > 0, functools.reduce(jnp.multiply, sides), margin)


def log_gain(outcomes: jax.Array, boxes: Boxes) -> jax.Array:
    """Return the logarithm of each candidate's expected improvement.

    `outcomes` `(n_obj, quantiles, candidates)` are the scaled `QUANTILES` of independent objectives. Where none is a
    gain the result is very low, and the lower the farther the best of them is from any box.
    """
    table = materialize(_by_box, outcomes, boxes)
    gain, distance = jnp.sum(jnp.maximum(table, 0), axis=0), jnp.maximum(-jnp.max(table, axis=0), 0)
    return jnp.where(gain > 0, jnp.maximum(jnp.log(gain), _NO_GAIN), _NO_GAIN - 3 * jnp.log1p(100 * distance))
