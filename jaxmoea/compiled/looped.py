"""The programs of a sweep, or of a single run that is not on a CPU: the loop, compiled for a group of seeds."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmoea.compilation.background import Large, is_debugged
from jaxmoea.compilation.placement import forms_for
from jaxmoea.compiled import loop, single
from jaxmoea.compiled.devices import SeedGroups, over_seeds
from jaxmoea.core.problem import Problem
from jaxmoea.run import finishing
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result
from jaxmoea.run.steps import Run


@dataclasses.dataclass(frozen=True)
class _OverSeeds:
    """`over_seeds` as a value, after which a kept program can be named."""

    fn: Callable[..., Any]
    mesh: Any
    per_seed: tuple[bool, ...]

    @property
    def __name__(self) -> str:
        return self.fn.__name__

    def __call__(self, *args: Any) -> Any:
        return over_seeds(self.fn, self.mesh, self.per_seed)(*args)


def _loosened(run: Run) -> Run:
    """Return a run whose empty arrays lie on no device. XLA puts those where it likes, which would compile anew."""
    return jax.tree.map(lambda leaf: leaf if leaf.size else np.zeros(leaf.shape, leaf.dtype), run)


class Looped:
    """`begin`, `advance` and `finish` of the loop, on any devices, with the problem and the plan given."""

    def __init__(self, problem: Problem, plan: Plan, grouping: SeedGroups | None, start_per_seed: bool) -> None:
        def bound(fn: Any, first: Any, level: int | None, third_per_seed: bool = False) -> Large:
            mapped = _OverSeeds(fn, grouping and grouping.mesh, (False, False, third_per_seed, True))
            return Large(mapped, level, first, plan)

        used_once = 1 if forms_for.value == "cpu" and single.is_small(plan) else None
        self._begin, self._is_sweep = bound(loop.begin, problem, used_once, start_per_seed), grouping is not None
        self._advance = bound(loop.advance, problem, None)
        self._finish = bound(finishing.finish, problem.task, used_once)

    def begin(self, start: Start, words: jax.Array) -> Run:
        if self._is_sweep and not is_debugged():  # Its runs lie where their keys do, so all can compile side by side.
            shapes = self._begin.start(start, words).shapes
            run = _loosened(jax.tree.map(lambda leaf: leaf.update(sharding=words.sharding), shapes))
            for later in (self._advance, self._finish):
                later.start(np.int32(0), run)
        return self._begin(start, words)

    def advance(self, n_steps: Any, run: Run) -> Run:
        return self._advance(n_steps, _loosened(run))

    def finish(self, if_running: Any, run: Run) -> Result:
        return self._finish(if_running, _loosened(run))
