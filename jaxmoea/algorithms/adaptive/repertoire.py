"""The operators that `Adaptive` chooses from, as one computation.

Each adds a weighted sum of a few vectors to some of a parent's variables, and may then mutate. So they differ only in
numbers, and a batch that mixes them costs no more than one of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.linalg import matmul_alone
from jaxmoea.kernels.ordering import indices, pick

N_VECTORS = 12


class Operator(NamedTuple):
    """The weights of the terms of a step, and how it is applied: numbers, or arrays of them. F is a random scale."""

    is_local: Any = 0  # Whether the vectors lead to near members, or else to random ones.
    mate: Any = 0  # One of the vectors.
    difference: Any = 0  # F times the difference of two.
    best: Any = 0  # F times the first, which leads to the best of the mates.
    mean: Any = 0  # Their mean.
    noise: Any = 0  # F times a random sum of them, about that mean, with their covariance.
    rate: Any = 1  # The share of the variables that move. One always does.
    mutation: Any = 0.3  # The chance that one variable mutates.


OPERATORS = {
    "crossover": Operator(mate=1, rate=0.5, mutation=1),
    "difference to the best": Operator(difference=1, best=1, rate=0.7),
    "local Gaussian": Operator(is_local=1, mean=1, noise=1.5, rate=0.8),
    "whole difference": Operator(difference=1, mutation=0.1),
    "difference of neighbours": Operator(is_local=1, difference=2, mutation=0),
}
_LEAST_SCALE = 0.25
_LEAST_MUTATION, _GREATEST_MUTATION = 0.0015, 0.5


def settings(choice: jax.Array) -> Operator:
    """Return the chosen operators' settings, as arrays."""
    return Operator(*pick(jnp.asarray(np.array(list(OPERATORS.values()), float)), choice).T)


def _weights(operator: Operator, draws: jax.Array) -> jax.Array:
    """Return the weight of each vector, for one candidate."""
    index, scale = indices(N_VECTORS), jnp.exp(float(np.log(_LEAST_SCALE)) * draws[-1])
    one, other = (index == row for row in random.to_distinct(draws[-3:-1], N_VECTORS))
    noise = (draws[:N_VECTORS] - 0.5) * (12 / N_VECTORS) ** 0.5
    noise -= operator.mean * jnp.mean(noise)
    scaled = operator.difference * (1.0 * one - other) + operator.best * (index == 0) + operator.noise * noise
    return operator.mate * one + operator.mean / N_VECTORS + scale * scaled


def _mutation(chance: jax.Array, draws: jax.Array, n_var: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return the variable that mutates, or -1; what share of its value stays; and what is added.

    Half of the mutations draw the variable anew. The others are steps of every order of size.
    """
    happens, variable, kind, value = draws
    step = _GREATEST_MUTATION * jnp.exp(float(np.log(_LEAST_MUTATION / _GREATEST_MUTATION)) * value)
    added = jnp.where(kind < 0.5, value, jnp.where(kind < 0.75, step, -step))
    return jnp.where(happens < chance, random.to_index(variable, n_var), -1), 1.0 * (kind >= 0.5), added


def vary(key: jax.Array, operator: Operator, parents: jax.Array, vectors: jax.Array, n_candidates: int) -> jax.Array:
    """Return `(slots, n_candidates, n_var)` from each slot's operator, parent and `(N_VECTORS, n_var)` vectors."""
    (slots, n_var), keys = parents.shape, random.split(key)
    draws = random.uniform(keys[0], (N_VECTORS + 8, slots, n_candidates))
    # A slot's candidates have one scale. A model that chose among scales would favour steps that risk nothing.
    draws = draws.at[-1].set(draws[-1, :, :1])
    each = jax.vmap(jax.vmap(_weights, (None, 1)), (0, 1))
    steps = matmul_alone(materialize(each, operator, draws[5:]), vectors)

    def details(draws: jax.Array) -> tuple[jax.Array, ...]:
        return random.to_index(draws[4], n_var), *_mutation(operator.mutation[:, None, None], draws[:4], n_var)

    always, mutated, stays, added = materialize(details, draws[:5, :, :, None])
    variable = indices(n_var)[None, None]
    moves = (random.uniform(keys[1], steps.shape) < operator.rate[:, None, None]) | (variable == always)
    u = parents[:, None] + jnp.where(moves, steps, 0)
    return jnp.clip(jnp.where(variable == mutated, stays * u + added, u), 0, 1)
