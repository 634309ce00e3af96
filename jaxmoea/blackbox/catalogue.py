"""The only designs that exist, and a short list of those that are worth a model's look."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmoea.core.inputs import read_designs, within_bounds
from jaxmoea.core.task import Task
from jaxmoea.record.table import as_wholes

_N_CENTERS, _N_NEAR, _N_ANYWHERE = 12, 128, 2048


class Catalogue:
    """The distinct ones of some flat designs, as `x`. Time and memory grow in step with their number."""

    def __init__(self, x: np.ndarray) -> None:
        self._sorted, first = np.unique(as_wholes(x), return_index=True)
        self.x, self._order = x[np.sort(first)], np.argsort(np.argsort(first))
        self._points: tuple[np.ndarray, np.ndarray] | None = None

    def rows_of(self, x: np.ndarray) -> np.ndarray:
        """Return the row of each design, or -1."""
        places = np.minimum(np.searchsorted(self._sorted, wanted := as_wholes(x)), len(self.x) - 1)
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def shortlist(
        self,
        rng: np.random.Generator,
        usable: np.ndarray,
        wished: np.ndarray,
        best: np.ndarray,
        encode_fn: Callable[..., Any],
    ) -> np.ndarray:
        """Return distinct `usable` rows: the nearest to each of the `wished` points of the cube, in their order; many
        around some of those and of the `best`; and others at random.
        """
        if self._points is None:
            points = encode_fn(self.x).astype(np.float32)
            self._points = points, np.sum(points**2, axis=1) / 2
        (points, halves), chosen = self._points, []
        left = np.where(usable, halves, np.inf)  # With a product, this orders them by their distance from a point.
        centers = [*wished[: _N_CENTERS // 3], *rng.permutation(best)][:_N_CENTERS]
        for center, count in [*((u, 1) for u in wished), *((u, _N_NEAR) for u in centers)]:
            distances = left - points @ center.astype(np.float32)
            nearest = np.argpartition(distances, min(count, len(left)) - 1)[:count]
            chosen += nearest[np.isfinite(left[nearest])].tolist()
            left[nearest] = np.inf
        rest = np.flatnonzero(np.isfinite(left))
        return np.array([*chosen, *rng.choice(rest, min(len(rest), _N_ANYWHERE), replace=False)], np.int64)

    def longest_shortlist(self, n_wished: int) -> int:
        """Return a bound on the length of `shortlist`."""
        return min(len(self.x), n_wished + _N_CENTERS * _N_NEAR + _N_ANYWHERE)


def read_catalogue(task: Task, candidates: Any) -> Catalogue:
    """Return a user's `candidates`, which are read as a sheet is."""
    x, labels = read_designs("candidates", task, candidates)
    if not len(x):
        raise ValueError("candidates is empty. Give at least one design, or leave it out.")
    return Catalogue(within_bounds("candidates", task, x, labels))
