"""A ledger in a snapshot and the journal beside it."""

import itertools
from typing import Any

import numpy as np

from jaxmoea.core.limits import Bounds, bounds_of
from jaxmoea.core.names import Names
from jaxmoea.core.recorded import as_columns
from jaxmoea.run.evaluations import Ledger, as_evaluations
from jaxmoea.run.initial import Evaluated
from jaxmoea.run.result import Result
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import difference
from jaxmoea.storage.journal import Records, journal_path, read_journal
from jaxmoea.storage.results import names_in, stored_result


def ledger_contents(ledger: Ledger, whole: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return header entries and arrays. Unless it is `whole`, a journal must hold the rows that were asked for."""
    ids = list(ledger.rows) if whole else list(itertools.takewhile(ledger.rows.__contains__, itertools.count(-1, -1)))
    arrays = {"evaluations/id": np.array(ids, np.int64), "evaluations/row": ledger.table(ids)}
    for name, width in _widths(ledger.columns).items():
        part = getattr(ledger, name)
        arrays[f"{name}/id"] = np.array(list(part), np.int64)
        arrays[f"{name}/row"] = np.array(list(part.values())).reshape(len(part), width)
    arrays["evaluations/past"] = np.array(sorted(ledger.past), np.int64)
    reasons = [[i, ledger.reasons[i]] for i in ids if i in ledger.reasons]
    recorded = [[i, ledger.records[i]] for i in (*ids, *ledger.pending) if i in ledger.records]
    return {"columns": ledger.columns, "n_start": ledger.n_start, "reasons": reasons, "recorded": recorded}, arrays


def _widths(columns: list[int]) -> dict[str, int]:
    return {"pending": columns[0], "abandoned": columns[0], "partial": sum(columns[1:])}


def _entries(stored: snapshot.Stored, name: str, width: int) -> dict[int, np.ndarray]:
    ids, table = stored.arrays.get(f"{name}/id", np.zeros(0)), stored.arrays.get(f"{name}/row", np.zeros((0, width)))
    if ids.ndim != 1 or table.shape != (len(ids), width):
        raise stored.damaged(f"the shapes under {name} do not agree")
    return dict(zip(ids.tolist(), table, strict=True))


def own_ledger(stored: snapshot.Stored) -> Ledger:
    """Return what a snapshot holds by itself."""
    header, arrays, columns = stored.header, stored.arrays, stored.header["columns"]
    rows, n_start = _entries(stored, "evaluations", sum(columns)), header.get("n_start")
    if n_start is None:  # Version 1 has its start points only where the algorithm reads them.
        known: Any = np.hstack([arrays["start/x"], arrays["start/values"]]) if "start/values" in arrays else []
        rows, n_start = {-1 - i: row for i, row in enumerate(known)} | rows, len(known)
    pending, abandoned, partial = (_entries(stored, *own) for own in _widths(columns).items())
    past = set(arrays.get("evaluations/past", np.zeros(0)).tolist())
    reasons, recorded = (dict(header.get(name, [])) for name in ("reasons", "recorded"))
    return Ledger(columns, rows, reasons, pending, abandoned, n_start, past, recorded, partial)


def merge(ledger: Ledger, records: Records) -> Ledger:
    """Add the rows of a journal to a ledger. Those that it has may have been corrected, and stay."""
    for evaluation_id, row in records.rows.items():
        if evaluation_id not in ledger.rows:
            ledger.put(evaluation_id, row, records.reasons[evaluation_id], records.recorded[evaluation_id])
    return ledger


def stored_ledger(stored: snapshot.Stored) -> tuple[Ledger, Records]:
    """Return the ledger of a snapshot and the journal beside it, and that journal. Refuse one that is not whole."""
    records = read_journal(journal_path(stored.path))
    if records.header is not None and (cause := difference(records.header.get("identity"), stored.header["identity"])):
        raise ValueError(f"{journal_path(stored.path)} belongs to another run: {cause}. Move it away.")
    ledger = merge(own_ledger(stored), records)
    wanted = stored.header.get("n_finished", int(stored.arrays.get("run/n_evals", np.zeros(1)).max()))
    if (missing := wanted - sum(i >= 0 for i in ledger.rows)) > 0:
        raise stored.damaged(f"{missing} of its evaluations are not in it or in the journal beside it")
    return ledger, records


def as_evaluated(ledger: Ledger, names: Names) -> Evaluated:
    """Return the rows that were added or told."""
    ids = ledger.in_order(i for i in ledger.rows if not -ledger.n_start <= i < 0)
    return evaluated(ledger.table(ids), ledger.columns, names, [ledger.records.get(i, {}) for i in ids])


def evaluated(table: np.ndarray, columns: list[int], names: Names, records: Any = ()) -> Evaluated:
    """Return raw rows `[x, f, g, h]`, and what is recorded of them."""
    x, f, g, h = np.hsplit(table, np.cumsum(columns[:-1]))
    g, named = np.hsplit(g, [g.shape[1] - len(names.outputs)])
    outputs = dict(zip(names.outputs, named.T, strict=True)) | as_columns(records)
    return Evaluated(x, f, g, h, outputs or None, _names=names)


def stored_limits(problem: dict[str, Any]) -> Bounds:
    """Return the limits of the problem in a run's identity."""
    own = problem.get("limits", {"columns": [], "signs": [], "values": None})
    return bounds_of([*zip(own["columns"], own["signs"], own["values"] or (), strict=True)])


def load_evaluations(path: snapshot.PathLike) -> Evaluated:
    """Return every evaluation of a black box's checkpoint or a saved `Optimizer`, in the order they were asked for.

    Failed ones have NaN values. The result can be passed as `initial=`. Given the `.journal` file itself, it reads
    that alone, which rescues a run whose snapshot is lost or damaged. Added rows come first. For start points and
    reasons too, use `load(path).evaluations`.
    """
    target = snapshot.as_path("path", path)
    if target.suffix == ".journal" or (not target.exists() and journal_path(target).exists()):
        target = target if target.suffix == ".journal" else journal_path(target)
        records = read_journal(target, must_exist=True)
        if (header := records.header) is None:
            return as_evaluated(Ledger([0] * 4), Names())
        ledger = merge(Ledger(header["columns"]), records)
    else:
        stored = snapshot.read(target)
        if "columns" not in stored.header:
            raise ValueError(
                f"{target} has no evaluations: only black boxes and jm.Optimizer record them. Use jm.load."
            )
        header, ledger = stored.header, stored_ledger(stored)[0]
    return as_evaluated(ledger, names_in(target, header, header["columns"]))


def load(path: snapshot.PathLike) -> Result:
    """Return the result that `save` stored, or that a checkpoint held at its last snapshot.

    Its arrays are NumPy's, so they keep their precision whatever JAX's setting.
    """
    stored = snapshot.read(snapshot.as_path("path", path))
    result = stored_result(stored)
    if "columns" not in stored.header:
        return result
    try:
        problem = stored.header["identity"]["problem"]
        judged_by = result.maximize, problem["equality_tol"], stored_limits(problem)
        box = [problem["space"][name] for name in ("lower", "upper", "integer", "log_scale")]
        evaluations: Any = as_evaluations(stored_ledger(stored)[0], *judged_by, result._names, box)
    except ValueError as error:  # The result is whole without its journal.
        evaluations = error
    return result._with_evaluations(evaluations)
