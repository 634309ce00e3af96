"""How far a model leans on a cheaper one: it models only the difference (Kennedy and O'Hagan, 2000).

A link is one more version of an output, so the likelihood decides on it, and may prefer none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.bayesian.warping import Warp
from jaxmoea.models.likelihood import Targets
from jaxmoea.pareto.distances import first_positive

_WEIGHTS = np.array([1, 1, 0.5])
"""The links to one source. The first keeps its units, and the others fit a slope."""
_FAITH, _OF_SLOPE, _OF_HALF = 2.0, 1.5, 0.5
"""The logarithm of a link's prior odds against having none is the first, less the others where they apply."""


class Link(NamedTuple):
    """An output is expected at `offset + slope * the source's`. So much of that, once warped, is taken over."""

    source: jax.Array
    offset: jax.Array
    slope: jax.Array
    weight: jax.Array

    def expected(self, warp: Warp, offered: jax.Array) -> jax.Array:
        """Return the part of the warped output that follows from the source's values."""
        return jnp.where(self.weight > 0, self.weight * warp.inward(self.offset + self.slope * offered), 0)


class Offers(NamedTuple):
    """What the sources expect of one output at a model's rows `(sources, k)`, and which have anything to say."""

    values: jax.Array
    usable: jax.Array


def with_links(y: jax.Array, warps: Warp, targets: Targets, offers: Offers) -> tuple[tuple[Warp, Link], Targets]:
    """Return each version of an output under each link, the first of which has no weight.

    A link is exact at the row nearest to the warp's centre, where errors matter most.
    """
    n_sources, keep = len(offers.usable), targets.keep
    sources = np.append(0, np.repeat(np.arange(n_sources), len(_WEIGHTS))).astype(np.int32)
    weights = np.append(0, np.tile(_WEIGHTS, n_sources)).astype(y.dtype)
    has_slope = np.append(False, np.tile(np.arange(len(_WEIGHTS)) > 0, n_sources))
    odds = _FAITH - has_slope * _OF_SLOPE - (weights < 1) * _OF_HALF
    odds = jnp.where(offers.usable[sources], odds, -jnp.inf).at[0].set(0)

    def of_warp(warp: Warp, w: jax.Array) -> tuple[Link, jax.Array]:
        anchor, offered = jnp.argmin(jnp.where(keep, jnp.abs(y - warp.center), jnp.inf)), offers.values[sources]

        def spread(values: jax.Array) -> jax.Array:
            return jnp.sum(jnp.where(keep, jnp.sqrt(jnp.abs(values - values[anchor])), 0)) ** 2

        slopes = jnp.where(has_slope, spread(y) / first_positive(jax.vmap(spread)(offered)), 1)
        offsets = jnp.where(keep.any(), y[anchor] - slopes * offered[:, anchor], 0)
        links = Link(jnp.asarray(sources), offsets, slopes, jnp.asarray(weights))
        expected = jax.vmap(lambda link, own: link.expected(warp, own))(links, offered)
        return links, jnp.where(keep[None], w[None] - expected, 0)

    links, rests = jax.tree.map(lambda own: jax.lax.collapse(own, 0, 2), jax.vmap(of_warp)(warps, targets.y))
    log_slope = (targets.log_slope[:, None] + odds[None].astype(y.dtype)).ravel()
    is_sound = jnp.isfinite(jnp.sum(rests**2, axis=1))
    targets = targets._replace(
        y=jnp.where(is_sound[:, None], rests, 0), log_slope=jnp.where(is_sound, log_slope, -jnp.inf)
    )
    return (jax.tree.map(lambda field: jnp.repeat(field, len(sources)), warps), links), targets
