"""The measures of the FPGA paper (Eskandari and Geiger) and the Pareto estimation paper (Yan et al.)."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import program
from jaxmoea.indicators.distance import checked_sets, gd, igd, masked_mean, padded
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.nearest import neighbor_distances, squared_distance
from jaxmoea.kernels.ordering import order
from jaxmoea.pareto.fronts import is_nondominated


@in_own_precision
def front_distance(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the FPGA paper's distance, Upsilon: `gd` of the non-dominated rows. Lower is better."""
    return gd(f, reference, is_nondominated(f, mask))


def delineation(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the FPGA paper's delineation, Phi. It is `igd` of a whole population, dominated rows included."""
    return igd(f, reference, mask)


@in_own_precision
def diversity(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the FPGA paper's diversity, Delta, for two objectives. Lower is better.

    It adds the distances from the two ends of `reference` to their nearest non-dominated rows, and the standard
    deviation of the gaps between neighbouring non-dominated rows. This is not Deb's spread.
    """
    points, keep, targets, wanted = checked_sets(f, is_nondominated(f, mask), reference)
    if points.shape[1] != 2:
        raise ValueError(f"diversity is defined for two objectives, but f has {points.shape[1]}. Use igd.")
    by_first = order(jnp.where(keep, points[:, 0], jnp.inf))
    line, has_gap = points[by_first].T, keep[by_first][1:]
    gaps = root(squared_distance(line[:, 1:], line[:, :-1]))
    ends = targets[jnp.argmin(jnp.where(wanted[:, None], targets, jnp.inf), axis=0)]
    return 2 * igd(points, ends, keep) + root(masked_mean((gaps - masked_mean(gaps, has_gap)) ** 2, has_gap))


@in_own_precision
def mean_neighbor_distance(f: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the mean distance from a row to its nearest other row, or infinity with fewer than two rows.

    The ratio of this for two sets is the estimation paper's S_R. Clumping lowers it too, so read it beside `igd`.
    """
    return _mean_neighbor_distance(*padded(*checks.finite_rows("f", f, mask)))


@program
def _mean_neighbor_distance(f: jax.Array, keep: jax.Array) -> jax.Array:
    mean = masked_mean(root(jnp.where(keep, neighbor_distances(f, keep, 1)[0], 0)), keep)
    return jnp.where(keep.any(), mean, jnp.inf)
