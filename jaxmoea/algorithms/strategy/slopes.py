"""From the values of a round's pairs to one slope for each: how much worse its first design is than its second.

The first pairs are the *probes*, one for each spot of the front. Their middles say where the spots lie. Pair i belongs
to spot i modulo their number.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.strategy.rounds import Pairs
from jaxmoea.pareto.distances import extent, first_positive
from jaxmoea.pareto.weights import directions

_MARGIN = 0.5  # How far the reference point lies beyond the worst spot, in ranges.
_RAYS_A_SPOT, _MOST_RAYS = 8, 512
_SHARPNESS = 30.0, 100.0  # Of the least over the objectives, and of the greatest over the spots.
_STEEPEST = 4.0  # In typical slopes.
_SAFETY, _HIGHEST_PRICE = 0.3, 30.0


def _typical(values: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the mean size along the first axis."""
    return jnp.sum(jnp.where(keep, jnp.abs(values), 0), axis=0) / jnp.maximum(jnp.sum(keep, axis=0), 1)


def _volume_weights(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the direction of the hypervolume's gradient at each point, for points that span at most [0, 1].

    The volume is a sum over rays from the reference point, each as far as the point that reaches furthest along it. As
    that choice is soft, a point behind the others has a direction too. Unlike fixed weights, these keep points spread
    over a front of any shape.
    """
    rays = directions(f.shape[1], min(_RAYS_A_SPOT * len(f), _MOST_RAYS)) + 0.02
    room, (of_least, of_greatest) = 1 + _MARGIN - f, _SHARPNESS
    lengths = jnp.log(room)[None] - jnp.asarray(np.log(rays / np.linalg.norm(rays, axis=1)[:, None]), f.dtype)[:, None]
    reach = jnp.where(keep[None], -jax.nn.logsumexp(-of_least * lengths, axis=2) / of_least, -1e3)
    claims = jax.nn.log_softmax(of_greatest * reach, axis=1) + f.shape[1] * jnp.max(reach, axis=1, keepdims=True)
    weights = jnp.sum(jax.nn.softmax(claims, axis=0)[..., None] * jax.nn.softmax(-of_least * lengths), axis=0) / room
    return weights / jnp.sum(weights, axis=1, keepdims=True)


def slopes(pairs: Pairs, prices: jax.Array, n_obj: int, leverage: float) -> tuple[jax.Array, jax.Array]:
    """Return the slopes, of about size 1, and the spots' new `prices` of the constraints: an augmented Lagrangian's.

    A step that follows one constraint alone changes it `leverage` times as much as the noise does.
    """
    n_spots, n_pairs = len(prices), len(pairs.whole)
    spot, is_sample = np.arange(n_pairs) % n_spots, pairs.whole & (np.arange(n_pairs) >= n_spots)
    is_known, (f, g) = pairs.whole[:n_spots], jnp.split(pairs.middle[:n_spots], [n_obj], axis=1)
    f_size, g_size = jnp.split(_typical(pairs.difference, is_sample[:, None]), [n_obj])

    low, span = extent(f, is_known)
    unit = first_positive(span + f_size)[None]
    weights = _volume_weights(jnp.where(is_known[:, None], (f - low[None]) / unit, 0.5), is_known) / unit
    weights /= first_positive(_typical(jnp.sum(weights[spot] * pairs.difference[:, :n_obj], axis=1), is_sample))
    g_size = first_positive(g_size)[None]
    prices = jnp.clip(prices + jnp.where(is_known[:, None], g / (leverage * g_size) + _SAFETY, 0), 0, _HIGHEST_PRICE)
    raw = jnp.sum(jnp.concatenate([weights, prices / g_size], axis=1)[spot] * pairs.difference, axis=1)

    # Steep spots are tamed, so that the others are heard too.
    own = _typical(raw[:, None], (spot[:, None] == np.arange(n_spots)[None]) & is_sample[:, None])
    size = first_positive((own + _typical(raw, is_sample)) / 2)[spot]
    return jnp.where(is_sample, jnp.clip(raw / size, -_STEEPEST, _STEEPEST), raw / size) + pairs.failure, prices
