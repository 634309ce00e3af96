"""Files of earlier format versions, as the present one has them."""

import contextlib
import re
from typing import Any

import numpy as np


def migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Return the header of a snapshot or a journal, brought up to date."""
    if header["version"] < 2:  # It has no names. A run may go on with names for its objectives, but not in new kinds.
        header = header | {"variables": None, "objectives": None}
        with contextlib.suppress(KeyError, TypeError):  # A saved result has no identity, and others are checked later.
            header["identity"]["problem"]["space"]["variables"] = None
    return {"outputs": [], "thresholds": []} | header  # Before version 3 there are none.


def stored_array(arrays: dict[str, Any], version: int, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    """Return what a snapshot holds for the array of a run that now has this name, shape and dtype; or None."""
    array = arrays.get(name)
    if array is None and version < 3:  # NSGA-II's state had its members' fields as its own.
        array = arrays.get(re.sub(r"/members/(\w+)$", r"/\1", name))
    if array is None and version < 3 and (name.startswith("run/spares/") or name.endswith("/crowding")):
        array = np.zeros(shape, dtype)
    if array is not None and version < 3 and name.endswith(("/tried", "/survived")) and array.shape[1:] == (5,):
        array = np.pad(array, ((0, 0), (0, shape[-1] - 5)))  # `Adaptive` had five operators.
    if array is None and name.startswith("run/recent/"):  # A repair may be added to a run under way.
        array = np.zeros(shape, dtype)
    return array if array is not None and array.shape == shape and array.dtype == dtype else None
