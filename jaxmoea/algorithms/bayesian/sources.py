"""What a Bayesian search remembers of cheaper sources, and the chain of models from them to the truth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.bayesian import surrogates
from jaxmoea.algorithms.bayesian.evidence import Evidence, first_evidence, with_rows
from jaxmoea.algorithms.bayesian.links import Offers
from jaxmoea.algorithms.bayesian.surrogates import Surrogates
from jaxmoea.core.population import Population
from jaxmoea.variables.space import Space

_LEAST_ROWS = 3  # Before a source has anything to say.


class Sources(NamedTuple):
    """All fields have a leading axis over the sources. So `map_populations` takes these rows for no designs."""

    evidence: Evidence
    theta: jax.Array
    fitted: jax.Array  # How many rows had come at the last fit.
    n_bought: jax.Array  # The designs that it has asked of each.
    of_truth: Any = None  # Without that axis: the `theta` and `fitted` of the truth's models, where they lean on these.


def _bare(rows: Population) -> Population:
    return rows._replace(carried=None)


def no_sources(like: Population, size: int, space: Space) -> Sources | None:
    """Return room for so many rows of each source, if the problem has any."""
    evidence = first_evidence(_bare(like).padding(1), 1, size, space)
    one = Sources(evidence, surrogates.first_theta(like), jnp.int32(0), jnp.int32(0))
    if not space.costs:
        return None
    return jax.tree.map(lambda field: jnp.stack([field] * len(space.costs)), one)._replace(
        of_truth=(one.theta, one.fitted)
    )


def with_source_rows(sources: Sources, rows: Population, source: jax.Array, space: Space) -> Sources:
    """Return the sources after some rows, each with the number of its own. Those of the truth are left out."""

    def add(inputs: tuple[jax.Array, Evidence]) -> Evidence:
        return with_rows(inputs[1], _bare(rows).only(source == inputs[0]), space)

    return sources._replace(evidence=lax.map(add, (np.arange(len(space.costs)), sources.evidence)))


def and_truth(of_sources: Any, of_truth: Any) -> Any:
    """Return arrays by source, with the truth's at the end."""
    return jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), of_sources, of_truth)


def fit_chain(
    sources: Sources, truth: Population, theta: jax.Array, n_steps: jax.Array, is_alone: jax.Array
) -> Surrogates:
    """Return the models of each source, and last of the truth. Each may lean on any one before it.

    `theta` and `n_steps` have the truth's too. If that `is_alone`, it leans on none.
    """
    data = and_truth(sources.evidence.data, _bare(truth))
    (n_places, size), n_models = data.mask.shape, theta.shape[1]
    everywhere = lax.collapse(jnp.where(data.mask[..., None], data.u, 0.5), 0, 2)
    values = jnp.concatenate([data.f, data.g, data.h], axis=-1)
    is_known = jnp.sum(data.mask[..., None] & jnp.isfinite(values), axis=1) >= _LEAST_ROWS
    is_known = jnp.pad(is_known, ((0, 0), (0, 1)))  # A level may fail where the truth does not.

    def fit_one(table: jax.Array, inputs: tuple[Any, ...]) -> tuple[jax.Array, Surrogates]:
        place, rows, theta, n_steps = inputs
        usable = is_known & (np.arange(n_places) < place)[:, None] & ~(is_alone & (place == n_places - 1))
        offered = table.reshape(n_places, n_models, n_places, size)[:, :, place]
        models = surrogates.fit_surrogates(rows, theta, n_steps, Offers(offered[:-1], usable[:-1]))
        return table.at[place].set(surrogates.expected_values(models, table, everywhere)), models

    nothing = jnp.zeros((n_places, n_models, len(everywhere)), theta.dtype)
    return lax.scan(fit_one, nothing, (np.arange(n_places), data, theta, n_steps))[1]
