"""Telling a design that was rounded, in a file or on a dial, from one that has another's id."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.variables.space import Space

_NOISE, _TEXT_ROUNDING, _ROUNDING, _COARSE_DIAL, _COARSEST_DIGIT = 1e-6, 1e-3, 0.01, 0.1, 0.25
"""Shares of a variable's range, on the scale that is searched, by which a told design may differ from the asked one."""


def _last_digits(designs: np.ndarray) -> np.ndarray:
    """Return, for each column, the greatest power of ten of which all its numbers are multiples; or 0."""
    largest = abs(designs).max(axis=0)
    units = 10.0 ** (np.floor(np.log10(np.where(largest > 0, largest, 1))) + np.arange(-9, 1)[:, None])
    counts = designs / units[:, None]
    whole = (abs(counts - np.round(counts)) <= 1e-6 * np.minimum(abs(counts), 1)).all(axis=1)
    return np.where(largest > 0, np.where(np.logical_and.accumulate(whole), units, 0).max(axis=0), np.inf)


def as_run(
    space: Space,
    designs: np.ndarray,
    asked: np.ndarray,
    others: np.ndarray,
    ids: list[int],
    labels: Sequence[Any],
    prefers_asked: bool,
) -> np.ndarray:
    """Return the designs as they were run, or as `asked` if they only lost digits in a file. Refuse swapped ones.

    `others` are the designs that they could be mistaken for. With `prefers_asked`, more digits may have been lost.
    """
    if np.array_equal(designs, asked):
        return asked
    is_log, is_listed = space.logarithmic, space.layout.listed

    def on_scale(x: np.ndarray) -> np.ndarray:
        return np.where(is_log, np.log(np.maximum(x, np.finfo(float).tiny)), x)

    lower, upper = map(on_scale, space.ranges())
    span = np.maximum(2 * (upper / 2 - lower / 2), 1e-300)

    def shares(x: np.ndarray, row: np.ndarray) -> np.ndarray:
        return np.where(x == row, 0, np.where(is_listed, np.inf, abs(on_scale(x) - on_scale(row)) / span))

    off, gap, size = shares(asked, designs), abs(designs - asked), np.where(is_log, 1, abs(asked)) / span
    on_a_digit = (gap <= 0.501 * _last_digits(np.where(np.isfinite(designs), designs, 0))) & (off <= _COARSEST_DIGIT)
    rounded = (on_a_digit | (off <= _ROUNDING * np.maximum(1, size))).all(axis=1)
    for row in np.flatnonzero(~rounded & (np.array(ids) >= 0)).tolist():
        if not off[row].max() <= min(_COARSE_DIAL, shares(others, designs[row]).max(axis=1).min()):
            j = off[row].argmax()
            raise ValueError(
                f"Row {labels[row]} of x is not the design with the id {ids[row]}, whose "
                f"{space.layout.columns[j]!r} is {asked[row, j]:.6g}. Keep ids in the order of x. If it was run "
                "otherwise than asked, abandon its id and give it to optimizer.add."
            )
    is_noise = (off <= _NOISE * np.minimum(size, 1)).all(axis=1)
    return np.where((is_noise | (prefers_asked and (off <= _TEXT_ROUNDING).all()))[:, None], asked, designs)
