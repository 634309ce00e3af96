"""The designs that are not to be asked for again."""

import numpy as np

from jaxmoea.blackbox.catalogue import Catalogue
from jaxmoea.core.rows import TRUTH
from jaxmoea.record.table import Table, design_keys


class Known:
    """Designs by their keys. The truth and each cheap level have their own.

    Attributes:
        ids: An id for each design that the truth has been asked for.
        forbidden: The designs that a rule has refused, if the space is small enough to count them.
        n_designs: How many different designs there are.
    """

    def __init__(self, table: Table, n_designs: float) -> None:
        self._table, self.n_designs = table, n_designs
        self.ids, self.forbidden, self._cheap = dict[bytes, int](), set[bytes](), set[tuple[bytes, int]]()

    def note(self, key: bytes, number: int) -> None:
        """Take note of a design that an id of the record has."""
        if (source := self._table.source(number)) == TRUTH:
            self.ids[key] = number
        else:
            self._cheap.add((key, source))

    def note_all(self, ids: list[int]) -> None:
        """Take note of some ids' designs, both as they were asked and as they were run."""
        for as_asked in (True, False):
            for key, number in zip(design_keys(self._table.designs(ids, as_asked)), ids, strict=True):
                self.note(key, number)

    def has(self, key: bytes, source: int = TRUTH) -> bool:
        """Return whether a source has been asked for a design."""
        return key in self.ids if source == TRUTH else (key, source) in self._cheap

    def new_sources(self, x: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Return the sources of some designs, with the truth in place of a cheap level that has had its design."""
        return np.where([*map(self.has, design_keys(x), sources.tolist())], TRUTH, sources)

    def covers(self, catalogue: Catalogue | None) -> bool:
        """Return whether no design is left in a catalogue, or without one in the whole space."""
        if catalogue is not None:
            return len(self.ids) >= len(catalogue.x) and all(map(self.has, design_keys(catalogue.x)))
        may_be = len(self.ids) + len(self.forbidden) >= self.n_designs
        return may_be and len(self.forbidden.union(self.ids)) >= self.n_designs
