"""MOEA/D-MO: Li, Zhou and Zhang, "An MOEA/D with multiple differential evolution mutation operators" (2014)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.decomposition import Decomposition, DecompositionState
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.kernels import random
from jaxmoea.operators.protocols import adopt_operators, mutated
from jaxmoea.operators.variation import binomial_crossover

_STRATEGIES = ("current/1", "current/2", "current-to-rand/1")


@frozen
class MOEADMO(Decomposition):
    """MOEA/D with several DE operators: each subproblem tries them all. Under CPS its trials are the candidates.

    The frame is the CPS paper's. The operators and the pool are **our stand-ins**, for want of the 2014 paper:

        current/1            x + F (r1 - r2)
        current/2            x + F (r1 - r2) + F (r3 - r4)
        current-to-rand/1    x + U (r1 - x)  + F (r2 - r3),    U uniform on [0, 1]

    Args:
        strategies: The operators to try, by those names.
        pool: Pairs (F, CR), of which each trial draws one.

    The other arguments are those of `MOEAD`. The cost is Tchebycheff's.
    """

    strategies: tuple[str, ...] = _STRATEGIES
    pool: Any = ((0.5, 1.0), (0.7, 1.0), (1.0, 1.0))

    def __post_init__(self) -> None:
        super().__post_init__()
        adopt_operators(self, "mutation")
        object.__setattr__(self, "strategies", tuple(self.strategies))
        checks.count("the number of strategies", len(self.strategies))
        for strategy in self.strategies:
            checks.choice("each of strategies", strategy, _STRATEGIES)
        if not len(self.pool) or any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in self.pool):
            raise ValueError(f"pool must be a list of pairs (F, CR), but got {self.pool!r}.")
        for scale, rate in self.pool:
            checks.number("each F of pool", scale)
            checks.number("each CR of pool", rate, 0, 1)

    def _children(
        self, key: jax.Array, state: DecompositionState, subproblems: jax.Array, n_candidates: int
    ) -> jax.Array:
        key_mates, key_settings, key_crossover, key_mutation = random.split(key, 4)
        u, shape = state.members.u, (len(subproblems), len(self.strategies) if n_candidates == 1 else n_candidates)
        x = jnp.broadcast_to(u[subproblems][:, None], (*shape, u.shape[1]))
        r1, r2, r3, r4 = u[self._mates(key_mates, (4, *shape), state, subproblems)]
        which, pull = random.uniform(key_settings, (2, *shape, 1))
        scale, rate = jnp.asarray(self.pool, u.dtype).T[:, random.to_index(which, len(self.pool))]
        strategy = np.resize([_STRATEGIES.index(name) for name in self.strategies], (1, shape[1], 1))
        step = jnp.where(strategy == 2, pull * (r1 - x) + scale * (r2 - r3), scale * (r1 - r2))
        step += jnp.where(strategy == 1, scale * (r3 - r4), 0)
        mutant, target, rate = (v.reshape(-1, v.shape[-1]) for v in (x + step, x, rate))
        trials = binomial_crossover(key_crossover, mutant, target, rate).reshape(x.shape)
        trials = mutated(self.mutation, key_mutation, trials)
        return trials.swapaxes(0, 1).reshape(-1, 1, u.shape[1]) if n_candidates == 1 else trials
