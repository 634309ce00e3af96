"""Telling whether a checkpoint is from this simulator, though its code has been edited."""

from typing import Any

import numpy as np

from jaxmoea.blackbox.evaluator import Evaluator
from jaxmoea.blackbox.files import Files
from jaxmoea.core.rows import DONE, VALUES, Rows
from jaxmoea.record.events import Note
from jaxmoea.record.record import Record
from jaxmoea.storage import disk

_ROUNDING = 1e-9
_WAYS_ON = (
    "It was left as it is. Undo the edit to go on; or use another path, with initial=jm.load(path).front()[0] to start "
    "from its designs; or, if the old values still hold, pass trust_checkpoint=True to BlackBox."
)


def with_code(record: Record, digest: str) -> dict[str, Any]:
    """Return the fact that a function with this `code_digest` gives the record's values too."""
    return {"code": [*dict.fromkeys([*record.facts.get("code", ()), digest])]}


def _is_in_doubt(files: Files, digest: str) -> bool:
    """A record of an older version, or one that an optimiser began, does not say which code it is from."""
    return files.found is not None and digest not in files.found.record.facts.get("code", [digest])


def check_same_function(files: Files, digest: str, evaluator: Evaluator) -> BaseException | None:
    """Refuse files if an edited function gives other values for their last design. Return its error, if it gives none.

    One process does that for all, while the others wait.
    """
    if not _is_in_doubt(files, digest):
        return None
    with disk.locked(files.path.with_name(files.path.name + ".check")):
        found: Any = files.read()
        if _is_in_doubt(files, digest) and (error := _compare(files, found.record, evaluator)):
            return error
        with files.locked():
            found = files.read()
            if _is_in_doubt(files, digest):
                found.record.apply(Note(with_code(found.record, digest)))
                files.catch_up(found.record)
    return None


def _compare(files: Files, record: Record, evaluator: Evaluator) -> BaseException | None:
    task = evaluator.box.task
    if not (
        ids := [i for i in record.with_status(DONE) if record.entries[i].seconds is not None and record.cost_of(i) == 1]
    ):
        return None
    if task.noisy:
        raise ValueError(
            f"{files.path} was made with other code in fn, or another Python, and noise hides whether that matters. "
            + _WAYS_ON
        )
    stored, found = record.entries[ids[-1]].row, dict[int, Rows]()
    evaluator.run(task.space.at_rest(stored.x[None]), [], found)
    if evaluator.first_error is not None:
        return evaluator.first_error
    sizes = np.abs(np.nan_to_num([record.entries[number].row.values for number in ids[-20:]], posinf=0, neginf=0))
    is_same = np.isclose(
        found[0].values, stored.values, _ROUNDING, _ROUNDING * np.median(sizes, axis=0), equal_nan=True
    )
    for j in np.flatnonzero(~is_same):
        raise ValueError(
            f"{files.path} belongs to another run: fn has been edited, and gives {task.columns(*VALUES)[j]} = "
            f"{found[0].values[j]:.10g} for the id {ids[-1]}, which had {stored.values[j]:.10g}. {_WAYS_ON}"
        )
    return None


def edited(error: BaseException) -> ValueError:
    """Return the error for a function that works, though it has raised one for a design that had values."""
    return ValueError(
        f"The checkpoint belongs to another run: fn has been edited, and fails on a stored design ({error!r}). "
        + _WAYS_ON
    )
