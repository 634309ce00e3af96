"""Crossover and mutation in the unit cube."""

from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.kernels import random
from jaxmoea.kernels.elementary import greater, lesser, power
from jaxmoea.kernels.lanes import in_vectors, materialize, vector_padded


def _into_cube(u: jax.Array) -> jax.Array:
    return lesser(1, greater(0, u))


@frozen
class SBX:
    """Simulated binary crossover (Deb and Agrawal, 1995), in Deb's bounded form, which never leaves the cube.

    Each variable is crossed with probability 1/2, and the two values then go to either child.

    Args:
        eta: The distribution index. The larger it is, the closer the children stay to their parents.
        prob: The probability that a pair is crossed at all.
    """

    eta: float = 15.0
    prob: float = 0.9
    n_parents: ClassVar[int] = 2
    n_children: ClassVar[int] = 2

    def __post_init__(self) -> None:
        checks.number("eta", self.eta)
        checks.number("prob", self.prob, 0, 1)

    def __call__(self, key: jax.Array, parents: jax.Array, n_children: int = 2) -> jax.Array:
        """Return children `(2, k, n)`, or only the first ones `(1, k, n)`, from parents `(2, k, n)`."""
        _, k, n = parents.shape
        words = random.bits(key, (in_vectors(k * (n + 1)),))
        sides = jnp.arange(n_children, dtype=jnp.uint32)
        flat = vector_padded(parents.reshape(2, k * n))
        inputs = flat, words[None, : flat.shape[1]], sides, self.eta
        crossed = materialize(_cross, materialize(_mass, *inputs), *inputs)[:, : k * n]
        crosses = random.to_uniform(words[k * n : k * (n + 1)]) < self.prob
        return jnp.where(crosses[None, :, None], crossed.reshape(-1, k, n), parents[:n_children])


def _interval(parents: jax.Array, words: jax.Array, sides: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return the lower and the higher parent, and which children go beyond the middle."""
    return lesser(parents[:1], parents[1:]), greater(parents[1:], parents[:1]), (words >> 1 & 1) == sides[:, None]


def _mass(parents: jax.Array, words: jax.Array, sides: jax.Array, eta: Any) -> jax.Array:
    """Draw from the part of the distribution within the bounds. In one kernel, `_cross` would wait for this power."""
    low, high, goes_up = _interval(parents, words, sides)
    gap, room = high - low, jnp.where(goes_up, 1 - high, low)
    return random.to_uniform(words) * (2 - power(gap / (gap + 2 * room), eta + 1))


def _cross(mass: jax.Array, parents: jax.Array, words: jax.Array, sides: jax.Array, eta: Any) -> jax.Array:
    """Cross flat arrays `(2, k n)`. Rows as short as a design would keep a CPU's vector units idle."""
    low, high, goes_up = _interval(parents, words, sides)
    gap = high - low
    spread = power(lesser(mass, 2 - mass), jnp.where(mass <= 1, 1 / (eta + 1), -1 / (eta + 1)))
    children = _into_cube((low + high + jnp.where(goes_up, gap, -gap) * spread) / 2)
    return jnp.where((words & 1 == 1) & (gap > 1e-14), children, parents[: len(sides)])


@frozen
class DE:
    """Differential evolution, DE/rand/1/bin (Storn and Price, 1997): base + scale (a - b).

    Args:
        scale: The factor F of the difference.
        rate: The probability CR that a variable comes from that sum and not from the target. One always does.
        repair: A variable beyond a bound moves to the "midpoint" between that bound and the target, or back to the
            "target". The first finds an optimum on a bound sooner; the second is less apt to collapse onto one.
    """

    scale: float = 0.5
    rate: float = 1.0
    repair: Literal["midpoint", "target"] = "midpoint"
    n_parents: ClassVar[int] = 3
    n_children: ClassVar[int] = 1

    def __post_init__(self) -> None:
        checks.number("scale", self.scale)
        checks.choice("repair", self.repair, ("midpoint", "target"))
        checks.number("rate", self.rate, 0, 1)

    def __call__(
        self, key: jax.Array, parents: jax.Array, n_children: int = 1, target: jax.Array | None = None
    ) -> jax.Array:
        """Return children `(1, k, n)` from a base and two more parents `(3, k, n)`. The base is the default target."""
        base, a, b = parents
        mutant, target = base + self.scale * (a - b), base if target is None else target
        if self.repair == "target":
            mutant = jnp.where((mutant < 0) | (mutant > 1), target, mutant)
        return binomial_crossover(key, mutant, target, self.rate)[None]


def binomial_crossover(key: jax.Array, mutant: jax.Array, target: jax.Array, rate: Any) -> jax.Array:
    """Return `target` `(k, n)` with a share `rate` of its variables, and at least one, from the repaired `mutant`."""
    k, n = target.shape
    draws = random.uniform(key, (k, n + 1))
    taken = (draws[:, :n] < rate) | (jnp.arange(n)[None] == random.to_index(draws[:, n:], n))
    return jnp.where(taken, midpoint_repair(mutant, target), target)


@frozen
class PM:
    """Polynomial mutation (Deb and Goyal, 1996), in Deb's bounded form, which never leaves the cube.

    Args:
        eta: The distribution index. The larger it is, the smaller the steps.
        rate: The probability that a variable mutates; 1 / n_var by default.
    """

    eta: float = 20.0
    rate: float | None = None

    def __post_init__(self) -> None:
        checks.number("eta", self.eta)
        if self.rate is not None:
            checks.number("rate", self.rate, 0, 1)

    def __call__(self, key: jax.Array, u: jax.Array) -> jax.Array:
        """Return a mutated copy of points `(..., n)`."""
        n_var = u.shape[-1]

        def mutate(flat: jax.Array, words: jax.Array, rate: Any) -> jax.Array:
            return materialize(_mutate, flat, words, self.eta, rate)

        rate = 1 / n_var if self.rate is None else self.rate
        return random.change_some(key, mutate, u.reshape(-1), rate, self.rate is None and n_var >= 10).reshape(u.shape)


def _mutate(u: jax.Array, words: jax.Array, eta: Any, rate: Any) -> jax.Array:
    # One word decides it all: given that a uniform draw is below the rate, their ratio is uniform again.
    draw = (random.to_uniform(words) + 2.0**-25) * (1 / rate)
    goes_up = words & 1 == 1
    step = 1 - power(draw + (1 - draw) * power(jnp.where(goes_up, u, 1 - u), eta + 1), 1 / (eta + 1))
    return jnp.where(draw <= 1, _into_cube(u + jnp.where(goes_up, step, -step)), u)


def mutate_one(key: jax.Array, u: jax.Array, wanted: jax.Array, mutation: PM) -> jax.Array:
    """Return points `(..., n)`, with one variable mutated in each of the `wanted`. A rate of 0 mutates none."""
    rows, count = u.reshape(-1, u.shape[-1]), wanted.size
    for_places, for_steps = random.bits(key, (2, in_vectors(count)))
    place = random.to_index(random.to_uniform(for_places[:count, None]), rows.shape[1])
    old = jnp.take_along_axis(rows, place, axis=1, mode="clip")[:, 0]
    rate = 1.0 if mutation.rate is None else jnp.ceil(mutation.rate)
    moved = materialize(_mutate, vector_padded(old), for_steps, mutation.eta, rate)[:count, None]
    return jnp.where(wanted.reshape(-1, 1) & (jnp.arange(rows.shape[1])[None] == place), moved, rows).reshape(u.shape)


def midpoint_repair(u: jax.Array, anchor: jax.Array) -> jax.Array:
    """Move each coordinate that lies beyond a bound to halfway between that bound and `anchor`, a point inside."""
    return jnp.where(u < 0, anchor / 2, jnp.where(u > 1, (1 + anchor) / 2, u))
