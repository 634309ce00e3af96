"""Files of earlier format versions, as the present one has them."""

import contextlib
from typing import Any


def migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Return the header of a snapshot or a journal, brought up to date."""
    if header["version"] < 2:  # It has no names. A run may go on with names for its objectives, but not in new kinds.
        header = header | {"variables": None, "objectives": None}
        with contextlib.suppress(KeyError, TypeError):  # A saved result has no identity, and others are checked later.
            header["identity"]["problem"]["space"]["variables"] = None
    return header


def starts_empty(name: str) -> bool:
    """Return whether zeros stand in for a run's array in the files that are older than it."""
    return name.startswith("run/spares/") or name.endswith("/crowding")
