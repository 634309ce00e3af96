"""A ledger in a snapshot and the journal beside it."""

import itertools
from typing import Any

import numpy as np

from jaxmoea.core.names import Names
from jaxmoea.core.recorded import as_columns
from jaxmoea.core.rows import Rows, Widths, joined_rows, read_rows
from jaxmoea.run.evaluations import Ledger, as_evaluations
from jaxmoea.run.initial import Evaluated
from jaxmoea.run.result import Result, names_of, with_evaluations
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import difference, stored_task
from jaxmoea.storage.journal import Records, journal_path, read_journal
from jaxmoea.storage.results import names_in, stored_result


def ledger_contents(ledger: Ledger, whole: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return header entries and arrays. Unless it is `whole`, a journal must hold the rows that were asked for."""
    ids = list(ledger.rows) if whole else list(itertools.takewhile(ledger.rows.__contains__, itertools.count(-1, -1)))
    arrays: dict[str, Any] = {}
    for name, held in (("evaluations", {i: ledger.rows[i] for i in ids}), ("partial", ledger.partial)):
        arrays |= snapshot.named_leaves(name, joined_rows(ledger.widths, [*held.values()]))
        arrays[f"{name}/id"] = np.array(list(held), np.int64)
    for name, designs in (("pending", ledger.pending), ("abandoned", ledger.abandoned)):
        arrays[f"{name}/x"] = np.reshape([*designs.values()], (len(designs), ledger.widths["x"]))
        arrays[f"{name}/id"] = np.array(list(designs), np.int64)
    arrays["evaluations/past"] = np.array(sorted(ledger.past), np.int64)
    reasons = [[i, ledger.reasons[i]] for i in ids if i in ledger.reasons]
    recorded = [[i, ledger.records[i]] for i in (*ids, *ledger.pending) if i in ledger.records]
    return {"columns": ledger.widths, "n_start": ledger.n_start, "reasons": reasons, "recorded": recorded}, arrays


def stored_rows(stored: snapshot.Stored, name: str, widths: Widths | None = None) -> Rows:
    """Return the rows that a snapshot has under a name. By default they have all the file's columns."""
    fields = {field: stored.arrays.get(f"{name}/{field}") for field in Rows._fields}
    try:
        return read_rows(widths or stored.header["columns"], fields, len(stored.arrays[f"{name}/x"]))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise stored.damaged(f"the shapes under {name} do not agree") from None


def _by_id(stored: snapshot.Stored, name: str, widths: Widths | None = None) -> dict[int, Rows]:
    if (ids := stored.arrays.get(f"{name}/id")) is None:
        return {}
    if ids.shape != (len((rows := stored_rows(stored, name, widths)).x),):
        raise stored.damaged(f"the shapes under {name} do not agree")
    return dict(zip(ids.tolist(), rows.each(), strict=True))


def own_ledger(stored: snapshot.Stored) -> Ledger:
    """Return what a snapshot holds by itself."""
    header, arrays, widths = stored.header, stored.arrays, stored.header["columns"]
    rows, n_start = _by_id(stored, "evaluations"), header.get("n_start")
    if n_start is None:  # Version 1 has its start points only where the algorithm reads them.
        known = stored_rows(stored, "start/known").each() if "start/known/x" in arrays else []
        rows, n_start = {-1 - i: row for i, row in enumerate(known)} | rows, len(known)
    pending, abandoned = (
        {i: row.x for i, row in _by_id(stored, name, {"x": widths["x"]}).items()} for name in ("pending", "abandoned")
    )
    past = set(arrays.get("evaluations/past", np.zeros(0)).tolist())
    reasons, recorded = (dict(header.get(name, [])) for name in ("reasons", "recorded"))
    return Ledger(widths, rows, reasons, pending, abandoned, n_start, past, recorded, _by_id(stored, "partial"))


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
    return evaluated(ledger.table(ids), names, [ledger.records.get(i, {}) for i in ids])


def evaluated(rows: Rows, names: Names, records: Any = ()) -> Evaluated:
    """Return rows, and what is recorded of them, as `initial=` takes them."""
    outputs = dict(zip(names.outputs, rows.outputs.T, strict=True)) | as_columns(records)
    return Evaluated(rows.x, rows.f, rows.g, rows.h, outputs or None, _names=names)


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
            return as_evaluated(Ledger({}), Names())
        ledger = merge(Ledger(header["columns"]), records)
    else:
        stored = snapshot.read(target)
        if "columns" not in stored.header:
            raise ValueError(
                f"{target} has no evaluations: only black boxes and jm.Optimizer record them. Use jm.load."
            )
        header, ledger = stored.header, stored_ledger(stored)[0]
    return as_evaluated(ledger, names_in(target, header, ledger.widths["x"], ledger.widths["f"]))


def load(path: snapshot.PathLike) -> Result:
    """Return the result that `save` stored, or that a checkpoint held at its last snapshot.

    Its arrays are NumPy's, so they keep their precision whatever JAX's setting.
    """
    stored = snapshot.read(snapshot.as_path("path", path))
    result = stored_result(stored)
    if "columns" not in stored.header:
        return result
    try:
        evaluations: Any = as_evaluations(stored_ledger(stored)[0], stored_task(stored.header, names_of(result)))
    except ValueError as error:  # The result is whole without its journal.
        evaluations = error
    return with_evaluations(result, evaluations)
