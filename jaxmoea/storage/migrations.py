"""Files of earlier format versions, as the present one has them."""

import contextlib
import itertools
import re
from typing import Any

import numpy as np

from jaxmoea.core.limits import missed, ranked
from jaxmoea.core.rows import Rows, make_rows

_PACKED = ("x", "f", "g", "outputs", "h")
"""Before version 4, a row was these fields side by side, and `outputs` counted as the last columns of `g`."""
_OLD_WEIGHT = 1e-9
_POWERS = {
    1: "g|pool/mean|prior/mean|smoother/width|luck/level",
    2: "pool/squares|prior/noise|smoother/noise|luck/products|luck/squares|luck/spread",
    -2: "prior/precision",
}
"""In version 3, thresholds had that weight. The last columns of these arrays of a state hold these powers of it."""


def migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Return the header of a snapshot or a journal, brought up to date."""
    header = {"outputs": [], "thresholds": []} | header  # Before version 3 there are none.
    if header["version"] < 2:  # It has no names. A run may go on with names for its objectives, but not in new kinds.
        header |= {"variables": None, "objectives": None}
        with contextlib.suppress(KeyError, TypeError):  # A saved result has no identity, and others are checked later.
            header["identity"]["problem"]["space"]["variables"] = None
    if header["version"] < 4 and "columns" in header:
        (x, f, g, h), n_outputs = header["columns"], len(header["outputs"])
        header["columns"] = dict(zip(_PACKED, (x, f, g - n_outputs, n_outputs, h), strict=True))
    if header["version"] < 4 and "result_arrays" in header:
        header["result_arrays"] = sorted(map(_renamed, header["result_arrays"]))
    return header


def _renamed(name: str) -> str:
    return name.replace("/_outputs", "/_carried/outputs")


def unpacked(header: dict[str, Any], packed: Any) -> Rows:
    """Return a row that was one list of numbers."""
    ends = np.cumsum([header["columns"][name] for name in _PACKED])
    x, f, g, outputs, h, _ = np.split(np.reshape(packed, ends[-1]).astype(float), ends)
    return make_rows(x, f=f, g=g, outputs=outputs, h=h)


def migrated_arrays(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays of a snapshot, whose header has been brought up to date."""
    if header["version"] >= 4:
        return arrays
    arrays = {_renamed(name): array for name, array in arrays.items()}
    arrays |= _with_five_operators(arrays)
    if "identity" in header and header["outputs"]:
        arrays |= _outputs_out_of_seeds(arrays, 2 * header["identity"]["problem"]["stochastic"])
    return arrays | _without_the_weight(arrays, len(header["thresholds"])) if header["thresholds"] else arrays


def _with_five_operators(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """`Adaptive` had seven in version 3, and the first five of those before. The second and the fifth are gone."""
    found, renumbered = {}, np.array([0, -1, 1, 2, -1, 3, 4, -1], np.int32)
    for place in [name.removesuffix("tried") for name in arrays if name.endswith("/tried")]:
        for name in (place + "tried", place + "survived"):
            found[name] = np.pad(arrays[name], ((0, 0), (0, 7 - arrays[name].shape[1])))[:, [0, 2, 3, 5, 6]]
        found |= {
            name: renumbered[arrays[name]] for name in (place + "operators", place + "away/operators") if name in arrays
        }
    return found


def _outputs_out_of_seeds(arrays: dict[str, np.ndarray], n_words: int) -> dict[str, np.ndarray]:
    """Version 3 kept their bits in a `Population`'s `seed`, after the key."""
    found = {}
    for place in [name.removesuffix("seed") for name, array in arrays.items() if name.endswith("/seed") and array.size]:
        found[place + "seed"], bits = np.split(arrays[place + "seed"], [n_words], axis=-1)
        found[place + "carried/outputs"] = np.ascontiguousarray(bits).view(arrays[place + "f"].dtype)
    return found


def _without_the_weight(arrays: dict[str, np.ndarray], n_thresholds: int) -> dict[str, np.ndarray]:
    found = {}
    for name, (power, ends) in itertools.product(arrays, _POWERS.items()):
        if re.fullmatch(f"run/state/(.*/)?({ends})", name):
            found[name] = arrays[name].copy()
            found[name][..., -n_thresholds:] *= _OLD_WEIGHT**-power
    for place in [name.removesuffix("g") for name, array in found.items() if name.endswith("/g") and array.size]:
        old, excess = arrays[place + "violation"], found[place + "g"][..., -n_thresholds:]
        broken = np.where(old > 1.01 * _OLD_WEIGHT * missed(excess), old, 0)
        found[place + "violation"] = ranked(broken, excess).astype(old.dtype)
    return found


def stored_array(arrays: dict[str, Any], version: int, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    """Return what a snapshot holds for the array of a run that now has this name, shape and dtype; or None."""
    array = arrays.get(name)
    if array is None and version < 3:  # NSGA-II's state had its members' fields as its own.
        array = arrays.get(re.sub(r"/members/(\w+)$", r"/\1", name))
    if array is None and version < 3 and (name.startswith("run/spares/") or name.endswith("/crowding")):
        array = np.zeros(shape, dtype)
    if array is None and "/carried/" in name:  # A field that rows have gained since.
        array = np.full(shape, np.nan, dtype)
    if array is None and name.startswith("run/recent/"):  # A repair may be added to a run under way.
        array = np.zeros(shape, dtype)
    if array is not None and version < 4 and re.search("smoother/(origin|anchors|models/theta)$", name):
        array = array[..., -shape[-1] :]  # With very many variables they now have fewer inputs, and are refitted.
    return array if array is not None and array.shape == shape and array.dtype == dtype else None
