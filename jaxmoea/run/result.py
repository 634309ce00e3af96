"""What a run returns."""

import enum
import warnings
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.core.population import Population
from jaxmoea.core.problem import flip
from jaxmoea.pareto.fronts import nondominated


class Status(enum.IntEnum):
    """Why a run ended.

    Attributes:
        BUDGET: It spent `max_evals`.
        STOPPED: A stop rule fired.
        INTERRUPTED: Ctrl-C or a dead pool ended it, or it is not finished yet.
        EXHAUSTED: Every design of an integer space has been evaluated.
        STALLED: For a long time, only repeats were proposed.
        INFEASIBLE: It ended, for any reason but an interruption, with no feasible member.
    """

    BUDGET = 0
    STOPPED = 1
    INTERRUPTED = 2
    EXHAUSTED = 3
    STALLED = 4
    INFEASIBLE = 5


@frozen
class Solutions:
    """Evaluated designs as padded arrays, in the user's units and signs. Padded rows hold NaN.

    A sweep adds a leading axis to every array, and then `len`, indexing and iteration go over that axis.

    Attributes:
        x: The designs, `(rows, n_var)`.
        f: The objectives, `(rows, n_obj)`.
        g: The inequality constraints.
        h: The equality constraints.
        violation: The total violation, `(rows,)`: 0 if feasible, infinite for a failed evaluation.
        mask: Which rows are real.
        front_mask: Which rows are feasible and non-dominated.
        maximize: Whether each objective is maximised.
    """

    x: Any
    f: Any
    g: Any
    h: Any
    violation: Any
    mask: Any
    front_mask: Any
    maximize: tuple[bool, ...]

    @property
    def f_minimized(self) -> Any:
        """`f` with the maximised objectives negated, as indicators take it."""
        return flip(self.f, self.maximize)

    def front(self) -> tuple[np.ndarray, np.ndarray]:
        """Return NumPy `(x, f)`: the feasible, non-dominated, distinct rows, sorted by the first objective.

        With no feasible row, it warns and returns empty arrays.
        """
        if is_traced(self):
            raise TypeError("front() has no fixed shape, so it cannot be traced. Use .f with .front_mask there.")
        if self.mask.ndim > 1:
            raise ValueError(f"This holds {len(self)} fronts. Pick one first, as in runs[0].front().")
        keep = np.asarray(self.front_mask)
        x, f = np.asarray(self.x)[keep], np.asarray(self.f)[keep]
        if not keep.any():
            least = np.min(np.asarray(self.violation), where=np.asarray(self.mask), initial=np.inf)
            cause = f"the least violation is {least:g}" if least < np.inf else "no evaluation succeeded"
            warnings.warn(f"The front is empty: {cause}. The rows are in .x, .f and .violation.", stacklevel=2)
        rows = np.unique(np.hstack([f, x]), axis=0)
        return rows[:, f.shape[1] :], rows[:, : f.shape[1]]

    def __len__(self) -> int:
        if self.mask.ndim < 2:
            raise TypeError("A single run has no len() and no index. For its rows, use .front(), or .x and .f.")
        return len(self.mask)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Self:
        size = len(self)
        if not is_traced(index):
            index = np.arange(size)[index]  # JAX would move an index that is out of range.
        return jax.tree.map(lambda leaf: leaf[index], self)

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))


@frozen
class History(Solutions):
    """The members at evenly spaced points of a run. Arrays have a snapshot axis, after the seed axis of a sweep.

    Attributes:
        n_evals: The evaluations spent at each snapshot. If a run ends early, the last snapshots repeat its end.
    """

    n_evals: Any


@frozen
class Result(Solutions):
    """The members at the end of a run, as `Solutions`, with its counts. It is a pytree.

    Attributes:
        n_evals: The evaluations that were charged.
        n_failed: How many of them failed.
        status_code: `status` as an integer array.
        history: A `History`, or None if none was asked for.
        archive: `Solutions` with the best points ever seen, or None.
    """

    n_evals: Any
    n_failed: Any
    status_code: Any
    history: History | None = None
    archive: Solutions | None = None

    @property
    def status(self) -> Any:
        """Why the run ended: a `Status`. For a sweep, or under a trace, it is an array that compares with one."""
        code = self.status_code
        return code if is_traced(code) or code.ndim else Status(int(code))

    def __repr__(self) -> str:
        if is_traced(self) or not all(
            isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in (self.x, self.f)
        ):
            return f"Result(x={self.x!r}, f={self.f!r}, ...)"

        def span(values: Any) -> str:
            return " to ".join(str(value) for value in sorted({np.min(values), np.max(values)}))

        runs = f"runs={self.mask.shape[:-1]}, " if self.mask.ndim > 1 else ""
        statuses = "|".join(Status(code).name for code in np.unique(self.status_code))
        sizes = span(np.sum(np.asarray(self.front_mask), axis=-1))
        return (
            f"Result({runs}status={statuses}, n_evals={span(np.asarray(self.n_evals))}, "
            f"n_failed={span(np.asarray(self.n_failed))}, front size={sizes})"
        )


def solution_fields(rows: Population, maximize: tuple[bool, ...]) -> dict[str, Any]:
    """Return the fields of `Solutions` for a population."""

    def padded(values: jax.Array) -> jax.Array:
        return jnp.where(rows.mask[:, None], values, jnp.nan)

    return {
        "x": padded(rows.x),
        "f": padded(flip(rows.f, maximize)),
        "g": padded(rows.g),
        "h": padded(rows.h),
        "violation": jnp.where(rows.mask, rows.violation, jnp.nan),
        "mask": rows.mask,
        "front_mask": nondominated(rows.f, rows.feasible),
    }
