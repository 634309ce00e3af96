"""A Gaussian process for each objective and constraint, and one for where evaluations fail."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.bayesian.links import Link, Offers, with_links
from jaxmoea.algorithms.bayesian.warping import Warp, versions
from jaxmoea.core.limits import violation_of
from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.linalg import lapack, matmul
from jaxmoea.kernels.loops import cheapest, map_first
from jaxmoea.models import likelihood
from jaxmoea.models.likelihood import Posterior
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.penalties import penalty_level
from jaxmoea.variables.space import Space


class Surrogates(NamedTuple):
    """The models, along a leading axis: of f, g and h, and last of a value that is 1 for a failure and -1 otherwise."""

    x: jax.Array
    posteriors: Posterior
    warps: Warp
    n_used: jax.Array  # The last is fitted only once something has failed.
    fill: jax.Array  # Which of `_sizes` holds all the real rows.
    fails: jax.Array
    ceiling: jax.Array  # For each of f, g and h, the least value that stands for a failure.
    links: Link | None = None  # With cheaper sources: how each model leans on one of those before it,
    chain: Any = None  # the models of all sources and then of the truth, along a further axis,
    place: Any = None  # and which of those these are.


def first_theta(rows: Population) -> jax.Array:
    """Return the parameters that each model starts from."""
    n_models = _outputs(rows).shape[1] + 1
    return jnp.tile(likelihood.prior_mean(rows.u.shape[1], rows.u.dtype)[None], (n_models, 1))


def _sizes(size: int) -> tuple[int, ...]:
    """Return the numbers of rows that predictions are compiled for, so that a short run does not pay for padding."""
    return 3 * size // 8, 5 * size // 8, size


def _outputs(rows: Population) -> jax.Array:
    return jnp.concatenate([rows.f, rows.g, rows.h], axis=1)


def succeeded(rows: Population, ceiling: jax.Array) -> jax.Array:
    """Return which rows hold true values, and no penalty."""
    return rows.valid & (_outputs(rows) < ceiling[None]).all(axis=1)


def fit_surrogates(data: Population, theta: jax.Array, n_steps: Any, offers: Offers | None = None) -> Surrogates:
    """Fit every model, by `n_steps` steps from its row of `theta`. The `offers` have the models' axis second."""
    n_obj, values = data.f.shape[1], _outputs(data)
    is_limit = np.arange(len(theta)) >= n_obj
    ceiling = penalty_level(values, data.valid)
    ceiling = jnp.where(is_limit[:-1] & (ceiling <= 0), jnp.inf, ceiling)
    ok = succeeded(data, ceiling)
    is_partial = data.mask & jnp.isnan(data.violation)
    is_whole = data.mask & ~is_partial
    fails = (is_whole & ~ok).any()
    x = jnp.where(data.mask[:, None], data.u, 0.5)
    ys = jnp.concatenate([values.T, jnp.where(ok, -1, 1).astype(x.dtype)[None]])

    def fit_one(i: jax.Array) -> tuple[Posterior, tuple[Warp, Link | None]]:
        last = i == len(theta) - 1
        keep = jnp.where(last, is_whole, (ok & (ys[i] > -jnp.inf)) | (is_partial & jnp.isfinite(ys[i])))
        warps, targets = versions(ys[i], keep, jnp.asarray(is_limit)[i])
        # Of the failures' two values, only a warp around 0 keeps the limit halfway between them.
        usable = ~last | (warps.center == 0)
        targets = targets._replace(log_slope=jnp.where(usable, targets.log_slope, -jnp.inf))
        choices: Any = warps, None
        if offers is not None:
            choices, targets = with_links(ys[i], warps, targets, Offers(offers.values[:, i], offers.usable[:, i]))
        posterior = likelihood.fit(x, targets, theta[i], n_steps, np.ones(theta.shape[1], bool))
        return posterior, jax.tree.map(lambda field: field[posterior.version], choices)

    n_used = len(theta) - 1 + any_lane(fails).astype(jnp.int32)
    posteriors, (warps, links) = map_first(fit_one, n_used, len(theta), data.size**2)
    used = (np.arange(len(theta)) < len(theta) - 1) | fails
    posteriors = posteriors._replace(theta=jnp.where(used[:, None], posteriors.theta, theta))
    fill = sum(any_lane(data.mask[size:].any()).astype(jnp.int32) for size in _sizes(data.size)[:-1])
    return Surrogates(x, posteriors, warps, n_used, jnp.asarray(fill), fails, ceiling, links)


def _own_part(models: Surrogates, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    def from_first(size: int, i: jax.Array) -> tuple[jax.Array, jax.Array]:
        posterior = jax.tree.map(lambda field: field[i], models.posteriors)
        posterior = posterior._replace(whiten=posterior.whiten[:size, :size], weights=posterior.weights[:size])
        return likelihood.predict(posterior, models.x[:size], u)

    def from_all(i: jax.Array) -> tuple[jax.Array, jax.Array]:
        return cheapest(models.fill, [functools.partial(from_first, size, i) for size in _sizes(len(models.x))])

    return map_first(from_all, models.n_used, len(models.warps.width), len(models.x) * len(u))


def _own_means(models: Surrogates, u: jax.Array, which: slice = slice(None)) -> jax.Array:
    def one(posterior: Posterior) -> jax.Array:
        return posterior.mean + matmul(likelihood.kernel(u, models.x, posterior.theta), posterior.weights)

    return jax.vmap(one)(jax.tree.map(lambda field: field[which], models.posteriors))


def _inherited(models: Surrogates, table: jax.Array) -> jax.Array:
    """Return what the links make of the sources' values `(sources, models, points)`."""
    assert models.links is not None
    offered = table[models.links.source, np.arange(table.shape[1])]
    return jax.vmap(Link.expected)(models.links, models.warps, offered)


def _unwarped(models: Surrogates, w: jax.Array) -> jax.Array:
    return jax.vmap(Warp.onward)(models.warps, w)


def expected_values(models: Surrogates, table: jax.Array, u: jax.Array) -> jax.Array:
    """Return one source's values `(models, points)` in its own units, given those of the sources before it."""
    return _unwarped(models, _own_means(models, u) + _inherited(models, table))


def along_chain(chain: Surrogates, u: jax.Array, is_exact: bool = False) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return the means and deviations `(sources, models, points)`; and the share of each variance that is inherited.

    If the models are taken to be `is_exact`, that is quicker, and can be differentiated.
    """

    def onwards(tables: Any, inputs: tuple[Any, Surrogates]) -> Any:
        place, models = inputs
        mean, deviation = (own := _own_means(models, u), 0 * own) if is_exact else _own_part(models, u)
        middle, low, high = (_inherited(models, table) for table in tables)
        inherited = ((high - low) / 2) ** 2
        mean, deviation = mean + middle, deviation if is_exact else jnp.sqrt(deviation**2 + inherited)
        values = (_unwarped(models, mean + side * deviation) for side in (0, -1, 1))
        tables = tuple(table.at[place].set(own) for table, own in zip(tables, values, strict=True))
        return tables, (mean, deviation, inherited / first_positive(deviation**2))

    nothing = jnp.zeros((*chain.warps.width.shape, len(u)), u.dtype)
    return lax.scan(onwards, (nothing,) * 3, (np.arange(len(nothing)), chain))[1]


def predict(models: Surrogates, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return each model's mean and deviation `(models, points)`, in its warped units."""
    if models.chain is None:
        return _own_part(models, u)
    means, deviations, _ = along_chain(models.chain, u)
    return means[models.place], deviations[models.place]


def latent(models: Surrogates, u: jax.Array, which: slice) -> jax.Array:
    """Return the means `(points, models)` of some models, in their warped units."""
    if models.chain is None:
        return _own_means(models, u, which).T
    return along_chain(models.chain, u, is_exact=True)[0][models.place, which].T


def at_place(chain: Surrogates, place: Any) -> Surrogates:
    """Return the models of one source, or of the truth."""
    return jax.tree.map(lambda field: field[place], chain)._replace(chain=chain, place=place)


def noise(models: Surrogates) -> jax.Array:
    """Return the standard deviation of each output's noise, in its own units, near the centre of its warp."""
    return models.posteriors.scale * jnp.exp(models.posteriors.theta[:, -1] / 2) * models.warps.width


def warps_of(models: Surrogates, which: slice) -> Warp:
    """Return the warps of some models, as a row."""
    return jax.tree.map(lambda field: field[None, which], models.warps)


def fantasies(
    models: Surrogates, like: Population, u: jax.Array, x: jax.Array, mask: jax.Array, space: Space
) -> Population:
    """Return the designs with the values that the models expect. They are taken to meet the equalities."""
    w, warps = latent(models, u, slice(None)), warps_of(models, slice(None))
    n_obj, n_constraints = like.f.shape[1], like.g.shape[1]
    g, h, failure = jnp.split(warps.backward(w)[:, n_obj:], [n_constraints, w.shape[1] - n_obj - 1], axis=1)
    violation = jnp.where(models.fails & (failure[:, 0] > 0), jnp.inf, violation_of(g, space.n_thresholds))
    f = warps.onward(w)[:, :n_obj]
    return like.padding(len(u))._replace(u=u, x=x, f=f, g=g, h=h, violation=violation, mask=mask)


def onto_equalities(models: Surrogates, u: jax.Array, n_equalities: int, movable: jax.Array) -> jax.Array:
    """Move points to where the models of h are zero, by Gauss-Newton steps. A random point would never lie there."""
    which = slice(-1 - n_equalities, -1)
    zero = warps_of(models, which).forward(jnp.zeros((1, n_equalities), u.dtype))

    def miss(point: jax.Array) -> jax.Array:
        return (latent(models, point[None], which) - zero)[0]

    def step(point: jax.Array) -> jax.Array:
        ease = movable * jnp.where((point > 0) & (point < 1), 1, 0.03)  # A variable on a bound moves last.
        slopes = jax.jacrev(miss)(point) * ease[None]
        gram = matmul(slopes, slopes.T)
        multipliers = lapack(jnp.linalg.solve, gram + 1e-6 * jnp.diag(jnp.diag(gram)), miss(point))
        return jnp.clip(point - jnp.nan_to_num(matmul(multipliers, slopes)) * ease, 0, 1)

    return lax.fori_loop(0, 3, lambda _, u: jax.vmap(step)(u), u)
