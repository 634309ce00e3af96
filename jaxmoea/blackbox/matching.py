"""Finding the ids of told rows by their designs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.blackbox.session import Session, design_keys
from jaxmoea.core.rows import Rows


def differs(held: np.ndarray, told: np.ndarray) -> bool:
    """Return whether rows differ by more than the digits that a spreadsheet drops."""
    if held.tobytes() == told.tobytes():
        return False
    held, told = (np.where(np.isinf(row), np.nan, row) for row in (held, told))
    return not np.allclose(told, held, rtol=1e-12, atol=0, equal_nan=True)


def _by_design(designs: dict[int, np.ndarray]) -> dict[bytes, list[int]]:
    ids: dict[bytes, list[int]] = {}
    for i, key in zip(designs, design_keys([*designs.values()]) if designs else (), strict=True):
        ids.setdefault(key, []).append(i)
    return ids


def _never_asked(label: Any) -> ValueError:
    return ValueError(
        f"Row {label} of x was never asked for, so nothing was told. If x has been rounded, as by float32 or a "
        "text file, pass ids= from optimizer.pending_ids. Results of your own go to optimizer.add."
    )


def ids_of_replicates(
    session: Session, upcoming: dict[int, np.ndarray], given: list[Any], rows: Rows, labels: Sequence[Any]
) -> list[Any]:
    """Return the ids of a noisy problem's rows, with None for each further replicate.

    A row without an id, or with that of an earlier row, is matched by its design: to a finished row with the same
    values, as far as the pending ones can spare it, and else to a pending one.
    """
    ledger, numbers = session.ledger, rows.numbers
    owners = {i: row for row, i in reversed(list(enumerate(given))) if i is not None}
    ids = [i if owners.get(i) == row else None for row, i in enumerate(given)]
    waiting = _by_design({i: x for i, x in (ledger.pending | upcoming).items() if i not in owners})
    claimed = _by_design({i: rows.x[row] for i, row in owners.items()})
    for key, own in _by_design({row: rows.x[row] for row, i in enumerate(ids) if i is None}).items():
        pending = waiting.get(key, [])
        if not (pending or key in claimed or key in session.index):
            raise _never_asked(labels[own[0]])
        surplus = len(own) - len(pending)
        finished = _by_design({i: row.x for i, row in ledger.rows.items()}) if surplus > 0 else {}
        held = [i for i in finished.get(key, []) if i not in owners]
        for row in own:
            same = next((i for i in held if surplus and not differs(ledger.rows[i].numbers, numbers[row])), None)
            if same is not None:
                ids[row], surplus = held.pop(held.index(same)), surplus - 1
            elif pending:
                ids[row] = pending.pop(0)
    return ids


def ids_by_design(session: Session, upcoming: dict[int, np.ndarray], designs: Any, labels: Sequence[Any]) -> list[int]:
    waiting, ids = _by_design(session.ledger.pending | upcoming), []
    for label, key in zip(labels, design_keys(designs), strict=True):
        if copies := waiting.get(key):
            ids.append(copies.pop(0) if len(copies) > 1 else copies[0])
        elif key in session.index:
            ids.append(session.index[key])
        else:
            raise _never_asked(label)
    return ids
