"""Another library's runs, of which only the objectives are known."""

from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.core.frames import Sheet, as_frame
from jaxmoea.core.names import Names
from jaxmoea.core.rows import make_rows
from jaxmoea.core.task import flip
from jaxmoea.run.result import Result, fields_of, names_of
from jaxmoea.run.status import Status


def _points(name: str, value: Any, like: Result) -> np.ndarray:
    """Return the finite rows of one run. A frame is read by the objectives' names, if it has any of them."""
    names = names_of(like).of_objectives(len(like.maximize))
    if (frame := as_frame(value)) is not None and any(map((sheet := Sheet(name, frame, names)).has, names)):
        value = np.column_stack([sheet.column(column) for column in names])
    f = checks.as_rows(name, [] if value is None else value, len(names))
    return f[np.isfinite(f).all(axis=1)]


def as_sweep(name: str, runs: Any, like: Result) -> Result:
    """Return sets of feasible objectives as a sweep's result. It has no designs, and counts no evaluations."""
    import moocore

    if not (isinstance(runs, list | tuple) or np.ndim(runs) == 3) or not len(runs):
        raise TypeError(f"{name} must be a list with the objectives of each run. For a single run, write [f].")
    sets = [_points(f"{name}[{seed}]", value, like) for seed, value in enumerate(runs)]
    f = np.full((len(sets), max(1, *map(len, sets)), len(like.maximize)), np.nan)
    mask, front = np.zeros((2, *f.shape[:2]), bool)
    for seed, own in filter(lambda pair: len(pair[1]), enumerate(sets)):
        f[seed, : len(own)], mask[seed, : len(own)] = own, True
        front[seed, : len(own)] = moocore.is_nondominated(flip(own, like.maximize), keep_weakly=True)
    fields = fields_of(make_rows(f[..., :0], f=f), Names(None, names_of(like).objectives), like.maximize)
    fields |= {"violation": np.where(mask, 0.0, np.nan), "mask": mask, "front_mask": front}
    zeros = np.zeros(len(sets), np.int32)
    return Result(**fields, n_evals=zeros, n_failed=zeros, status_code=zeros + Status.BUDGET)
