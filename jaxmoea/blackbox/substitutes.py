"""Designs in place of those of a batch that cannot be run, or that a `repair` has made into known ones."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jaxmoea.blackbox.programs import Programs
from jaxmoea.blackbox.restrictions import Restrictions
from jaxmoea.core.rows import TRUTH
from jaxmoea.core.rule import MOST_DRAWS
from jaxmoea.record.table import design_keys
from jaxmoea.run.steps import Batch, Run

_AT_ONCE, _LATER_DRAWS = 1024, 2**14
_FIRST_STREAM = 2**29


class Substitutes:
    """One search for them. It gives no design twice, and none of the `known`.

    Args:
        programs: The run's.
        restrictions: What can be run.
        known: The keys of the designs that must not come again; None if any may.
        stream: A number from which all draws follow.
        forbidden: Where to gather the keys of the designs that cannot be run, if that is wanted.
    """

    def __init__(
        self,
        programs: Programs,
        restrictions: Restrictions,
        known: Collection[bytes] | None,
        stream: int,
        forbidden: set[bytes] | None = None,
    ) -> None:
        self._programs, self._restrictions = programs, restrictions
        self._may_repeat, self._known, self._taken = known is None, known or (), set[bytes]()
        self._rng = np.random.default_rng([*programs.words.tolist(), stream])
        self._verdicts, self._forbidden = dict[bytes, bool](), set() if forbidden is None else forbidden

    def _usable(self, x: np.ndarray, wanted: Any = True, are_own: bool = False) -> np.ndarray:
        """Return which designs are possible and new, and take those. The algorithm's own may be repeats, if any may."""
        flags = np.broadcast_to(wanted, len(x)).copy()
        rows = list(zip(np.flatnonzero(flags).tolist(), design_keys(x[flags]), strict=True))
        unseen = {key: row for row, key in rows if key not in self._verdicts}
        self._verdicts.update(zip(unseen, self._restrictions.possible(x[[*unseen.values()]]).tolist(), strict=True))
        self._forbidden.update(key for key in unseen if not self._verdicts[key])
        for row, key in rows:
            is_new = (are_own and self._may_repeat) or (key not in self._known and key not in self._taken)
            flags[row] = self._verdicts[key] and is_new
            self._taken.update([key] * self._verdicts[key])
        return flags

    def _unused_rows(self) -> np.ndarray:
        """Return which rows of the catalogue are possible and new."""
        catalogue: Any = self._restrictions.catalogue
        used = np.frombuffer(b"".join([*self._known, *self._taken])).reshape(-1, catalogue.x.shape[1])
        usable, rows = self._restrictions.has_fixed_values(catalogue.x), catalogue.rows_of(used)
        usable[rows[rows >= 0]] = False
        return usable

    def drawn(self, count: int, most: int = MOST_DRAWS) -> np.ndarray:
        """Return so many usable designs at random, or those that are among the `most` that are tried."""
        if (catalogue := self._restrictions.catalogue) is not None:
            rows = np.flatnonzero(self._unused_rows())
            return catalogue.x[self._rng.choice(rows, min(count, len(rows)), replace=False)]
        found = np.zeros((0, self._restrictions.space.width))
        for _ in range(most // _AT_ONCE):
            if len(found) < count:
                stream = _FIRST_STREAM + int(self._rng.integers(_FIRST_STREAM))
                x = self._programs.samples(stream, _AT_ONCE, self._restrictions)
                found = np.vstack([found, x[self._usable(x)]])
        return found[:count]

    def _with_drawn(self, batch: Batch, refused: np.ndarray, most: int) -> Batch:
        """Return the batch with random designs in the refused slots. Those that are left over become padding."""
        u, x, mask = (np.array(field) for field in batch[:3])
        slots = np.flatnonzero(refused)
        new = self.drawn(len(slots), most)
        u[slots[: len(new)]], x[slots[: len(new)]], mask[slots[len(new) :]] = self._programs.encoded(new), new, False
        return batch._replace(u=u, x=x, mask=mask)  # type: ignore[arg-type]

    def in_first(self, batch: Batch) -> Batch:
        """Return the first batch."""
        refused = np.asarray(batch.mask) & ~self._usable(np.asarray(batch.x), batch.mask, are_own=True)
        return self._with_drawn(batch, refused, MOST_DRAWS)

    def _options(self, run: Run, batch: Batch, refused: np.ndarray) -> Batch:
        programs, catalogue = self._programs, self._restrictions.catalogue
        if catalogue is None:
            options = programs.options(run, batch, refused, self._restrictions)
            return options._replace(mask=self._usable(np.asarray(options.x)))  # type: ignore[arg-type]
        wished = programs.encoded(self._restrictions.held(np.asarray(batch.x)[refused]))
        rows = catalogue.shortlist(self._rng, self._unused_rows(), wished, programs.best_points(run), programs.encoded)
        size = catalogue.longest_shortlist(len(refused))
        x = catalogue.x[np.pad(rows, (0, size - len(rows)))]
        self._taken.update(design_keys(x[: len(rows)]))
        return Batch(programs.encoded(x), x, np.arange(size) < len(rows))  # type: ignore[arg-type]

    def in_later(self, run: Run, batch: Batch, pending: Any) -> tuple[Batch, int]:
        """Return a later batch; and if nothing in it is usable, how many designs were tried in vain."""
        x, is_cheap = np.asarray(batch.x), batch.sources is not None and batch.sources != TRUTH
        kept = self._usable(x, batch.mask & np.logical_not(is_cheap), are_own=True)
        if np.any(is_cheap := is_cheap & batch.mask):  # A cheap level may get a design that the truth has had.
            kept[is_cheap] = self._restrictions.possible(x[is_cheap])
        if not (refused := np.asarray(batch.mask) & ~kept).any():
            return batch, 0
        options = self._options(run, batch, refused)
        batch = self._programs.replaced(run, batch, refused, options, pending)
        left = refused & (np.cumsum(refused) > np.sum(options.mask))
        if self._restrictions.are_any and left.any():
            batch = self._with_drawn(batch, left, _LATER_DRAWS)
            left &= ~np.asarray(batch.mask)
        return batch, len(options.x) * bool(not kept.any() and (left == refused).all())
