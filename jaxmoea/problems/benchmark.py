"""A test problem whose front is known."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.problem import Problem


@dataclasses.dataclass(frozen=True)
class Bound:
    """`fn` with its last arguments fixed. Unlike a closure, two built alike are equal, so they compile once."""

    fn: Callable[..., Any]
    settings: tuple[Any, ...] = ()

    def __call__(self, *first: Any) -> Any:
        return self.fn(*first, *self.settings)


@frozen
class Benchmark(Problem):
    """A `Problem` that also has `pareto_front`."""

    _front_fn: Callable[[int], np.ndarray] = dataclasses.field(metadata={"static": True})

    def __init__(
        self,
        name: str,
        fn: Callable[..., Any],
        lower: Any,
        upper: Any,
        front_fn: Callable[[int], np.ndarray],
        constraints: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(fn, lower, upper, constraints=constraints, name=name)
        vars(self).update(_front_fn=front_fn)

    __repr__ = Problem.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def pareto_front(self, n_points: int = 1000) -> np.ndarray:
        """Return exactly `n_points` points spread over the true front, as float64 `(n_points, n_obj)`."""
        return self._front_fn(checks.count("n_points", n_points))
