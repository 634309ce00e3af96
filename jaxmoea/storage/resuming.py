"""Finding the algorithm of a stored run, for a call that names none."""

from collections.abc import Iterable
from pathlib import Path

from jaxmoea.core.algorithm import Algorithm, check_algorithm
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import KIND
from jaxmoea.storage.identity import rebuild
from jaxmoea.storage.journal import journal_path, read_journal


def stored_algorithm(paths: Iterable[Path]) -> Algorithm | None:
    """Return the algorithm of the first of these checkpoints that has been begun, if only by its journal."""
    for path in paths:
        stored = snapshot.check_replaceable(path, KIND)
        header = read_journal(journal_path(path)).header if stored is None else stored.header
        if header is not None:
            try:
                algorithm = rebuild(header["identity"]["algorithm"])
                check_algorithm(algorithm)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise ValueError(
                    f"The algorithm of {path} cannot be rebuilt from it ({error!r}). It was left as it is. "
                    "Pass the algorithm that began the run, or use another path."
                ) from None
            return algorithm
    return None
