"""Choosing the design whose evaluation promises the most."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.bayesian import surrogates, visited
from jaxmoea.algorithms.bayesian.acquisition_optimizer import maximize
from jaxmoea.algorithms.bayesian.evidence import Evidence
from jaxmoea.algorithms.bayesian.improvement import QUANTILES, log_gain, make_goal
from jaxmoea.algorithms.bayesian.surrogates import Surrogates
from jaxmoea.base.keys import words_of
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.variables.moves import from_parents
from jaxmoea.variables.space import Space

_NEAR, _FAR = 0.12, 10.0
"""Margins of the reference point. A near one fills the front in, and a far one pushes its ends out."""
_BOLD = 0.15
"""With the far one, the chance of being feasible has this power. Else the search stays where it first found room."""


def log_chance(z: jax.Array) -> jax.Array:
    """Return about the logarithm of the standard normal distribution function. Its tail is a logistic one's."""
    z = jnp.clip(z, -1e6, 10)
    return -jax.nn.softplus(-z * (1.5976 + 0.070566 * jnp.minimum(z * z, 16)))


def _log_acceptable(
    models: Surrogates, mean: jax.Array, deviation: jax.Array, n_obj: int, n_g: int, caution: jax.Array
) -> jax.Array:
    """Return the logarithm of the chance of success and feasibility. That of inequalities counts `caution` times."""
    z = ((models.warps.forward(jnp.zeros_like(models.warps.center))[:, None] - mean) / deviation)[n_obj:]
    chances = log_chance(z)
    terms = [*(caution * chances[:n_g]), *(-jnp.minimum(z[n_g:-1] ** 2, 1e6) / 2)]
    return sum(terms, start=jnp.where(models.fails, 3 * chances[-1], 0))


def scorer(
    key: jax.Array, models: Surrogates, evidence: Evidence, space: Space, progress: jax.Array, blind: jax.Array
) -> tuple[Callable[[jax.Array], jax.Array], Population]:
    """Return the function that scores designs, and the rows that no other beats.

    A score is the logarithm of the expected improvement times the chance of being acceptable. While the search is
    `blind`, it is the distance from all other designs.
    """
    key_boxes, _, key_margin = random.split(key, 3)
    best, data = evidence.best, evidence.data
    n_obj, n_g = best.f.shape[1], best.g.shape[1]
    warps = surrogates.warps_of(models, slice(n_obj))

    modelled = warps.onward(surrogates.latent(models, best.u, slice(n_obj)))
    outwards = random.to_uniform(words_of(key_margin)[0]) < (1 - progress) / 2
    margin = jnp.where(outwards, _FAR, _NEAR).astype(modelled.dtype)
    caution = jnp.where(outwards, _BOLD, 1).astype(modelled.dtype)
    known = best.only(surrogates.succeeded(best, models.ceiling))
    goal, leaders = make_goal(key_boxes, known, modelled, surrogates.noise(models)[:n_obj], margin)

    def score_fn(u: jax.Array) -> jax.Array:
        mean, deviation = surrogates.predict(models, u)
        quantiles = mean[:n_obj, None] + deviation[:n_obj, None] * QUANTILES.astype(u.dtype)[None, :, None]
        outcomes = goal.scaled(jax.tree.map(lambda field: field.reshape(-1, 1, 1), warps).onward(quantiles))
        score = jnp.where(leaders.feasible.any(), log_gain(outcomes, goal.boxes), 0)
        score += _log_acceptable(models, mean, deviation, n_obj, n_g, caution).astype(score.dtype)
        apart = jnp.where(data.mask[:, None], squared_distance(data.u.T[:, :, None], u.T[:, None]), space.n_var)
        score = jnp.where(blind, jnp.min(apart, axis=0).astype(score.dtype), jnp.where(score > -1e30, score, -1e30))
        is_old = visited.is_marked(evidence.visited, visited.places(space, space.decode(u)))
        return jnp.where(is_old, -jnp.inf, score)

    return score_fn, leaders


def suggest(
    key: jax.Array, models: Surrogates, evidence: Evidence, space: Space, progress: jax.Array, blind: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the best point `(1, n_var)`, and whether it is a new design, which fails only if few are left."""
    (score_fn, leaders), best = scorer(key, models, evidence, space, progress, blind), evidence.best

    def scored(key: jax.Array, u: jax.Array, parents: jax.Array) -> tuple[jax.Array, jax.Array]:
        u = from_parents(key, u, parents, space) if space.unordered else space.snap(u)
        if n_h := best.h.shape[1]:
            u = jnp.where(blind, u, space.snap(surrogates.onto_equalities(models, u, n_h, space.levels == jnp.inf)))
        return u, score_fn(u)

    ends = jnp.argmin(jnp.where(leaders.mask[:, None], leaders.f, jnp.inf), axis=0)
    u, score = maximize(random.split(key, 3)[1], scored, best.u, leaders.mask, ends)
    return u[None], (score > -jnp.inf)[None]
