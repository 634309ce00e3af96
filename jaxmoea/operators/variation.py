"""Crossover and mutation in the unit cube."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxmoea.core import checks, random
from jaxmoea.core.pytree import frozen
from jaxmoea.operators.repair import midpoint_repair


def _power(base: jax.Array, exponent: Any) -> jax.Array:
    return jnp.exp(exponent * jnp.log(base))  # Several times as fast as `**` on a CPU.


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

    def __call__(self, key: jax.Array, parents: jax.Array) -> jax.Array:
        """Return children `(2, k, n)` from parents `(2, k, n)`."""
        _, k, n = parents.shape
        drawn = random.bits(key, (k * (n + 1),))
        words, crosses_pair = drawn[: k * n].reshape(1, k, n), random.to_uniform(drawn[k * n :]) < self.prob
        low, high = jnp.minimum(parents[:1], parents[1:]), jnp.maximum(parents[:1], parents[1:])
        gap = high - low
        crosses = crosses_pair[None, :, None] & (words & 1 == 1) & (gap > 1e-14)
        goes_up = (words >> 1 & 1) == jnp.arange(2, dtype=jnp.uint32)[:, None, None]
        room = jnp.where(goes_up, 1 - high, low)
        mass = random.to_uniform(words) * (2 - _power(gap / (gap + 2 * room), self.eta + 1))
        spread = jnp.exp(jnp.log(jnp.minimum(mass, 2 - mass)) * jnp.where(mass <= 1, 1, -1) / (self.eta + 1))
        return jnp.where(crosses, jnp.clip((low + high + jnp.where(goes_up, gap, -gap) * spread) / 2, 0, 1), parents)


@frozen
class DE:
    """Differential evolution, DE/rand/1/bin (Storn and Price, 1997): base + scale (a - b), with midpoint repair.

    Args:
        scale: The factor F of the difference.
        rate: The probability CR that a variable comes from that sum and not from the target. One always does.
    """

    scale: float = 0.5
    rate: float = 1.0
    n_parents: ClassVar[int] = 3
    n_children: ClassVar[int] = 1

    def __post_init__(self) -> None:
        checks.number("scale", self.scale)
        checks.number("rate", self.rate, 0, 1)

    def __call__(self, key: jax.Array, parents: jax.Array, target: jax.Array | None = None) -> jax.Array:
        """Return children `(1, k, n)` from the base and two more parents `(3, k, n)`. The default target is the base."""
        base, a, b = parents
        return binomial_crossover(key, base + self.scale * (a - b), base if target is None else target, self.rate)[None]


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
        words = random.bits(key, u.shape)
        # One word decides it all: given that a uniform draw is below the rate, their ratio is uniform again.
        draw = (random.to_uniform(words) + 2.0**-25) / (1 / u.shape[-1] if self.rate is None else self.rate)
        goes_up = words & 1 == 1
        behind = jnp.where(goes_up, u, 1 - u)
        step = 1 - _power(draw + (1 - draw) * _power(behind, self.eta + 1), 1 / (self.eta + 1))
        return jnp.where(draw <= 1, jnp.clip(u + jnp.where(goes_up, step, -step), 0, 1), u)
