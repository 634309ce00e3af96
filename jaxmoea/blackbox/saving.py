"""A whole study in one file, as `Optimizer.save` writes it and `Optimizer.load` reads it."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import replace
from jaxmoea.base.text import listed
from jaxmoea.blackbox import storing
from jaxmoea.blackbox.files import Files
from jaxmoea.blackbox.restrictions import read_restrictions
from jaxmoea.blackbox.study import OpenStudy
from jaxmoea.blackbox.terms import Call, identify_external, task_in
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.limits import bounds_of
from jaxmoea.record.events import Tell
from jaxmoea.record.record import Record
from jaxmoea.run.options import options_among
from jaxmoea.run.plan import make_setup
from jaxmoea.run.result import rows_of
from jaxmoea.storage import disk, snapshot
from jaxmoea.storage.checkpoint import KIND, of_another_run
from jaxmoea.storage.identity import difference, rebuild
from jaxmoea.storage.journal import Journal, first_difference, journal_path
from jaxmoea.storage.records import read_record
from jaxmoea.storage.results import stored_result
from jaxmoea.variables.declaring import make_space


def _check_has_seen(path: Path, record: Record, theirs: Record) -> None:
    if cause := difference(theirs.headers[0]["identity"], record.headers[0]["identity"]):
        raise of_another_run(path, cause)
    if unseen := theirs.events[first_difference(record, theirs) :]:
        ids = [*dict.fromkeys(event.id for event in unseen if isinstance(event, Tell))]
        what = f"{len(ids)} evaluations that this optimiser lacks, or has with other values (ids {listed(ids)})"
        raise ValueError(
            f"{path} holds {what if ids else 'changes that this optimiser has not seen'}. It was left as it is. Save "
            "this one at another path, and go on from that file with Optimizer.load. For several people to work on one "
            "study, open it with Optimizer(..., checkpoint=)."
        )


def save(study: OpenStudy, path: Path) -> None:
    """Store a study, unless the files at `path` have any event that it lacks."""
    with disk.locked(path, keeps_marker=journal_path(path).exists()):
        if study.files is not None and study.files.path.resolve() == path.resolve():
            study.take_in()
        if (files := Files(path)).found is not None:
            _check_has_seen(path, study.record, files.found.record)
        if files.journal.path.exists():
            files.catch_up(study.record)
        storing.write(study.proposer, study.checkpoint_at(path), study.proposer.result(), is_whole=True)


def _stored_call(stored: snapshot.Stored, record: Record, variables: Any, algorithm: Algorithm | None) -> Call:
    """Return the call that goes on from a file. The file's arrays must bear out its sizes."""
    result, identity = stored_result(stored), stored.header["identity"]
    given = None if variables is None else make_space(None, None, False, False, variables).layout
    task = task_in(record.header, stored.path, [given])
    if given is not None and (task.space.variables is None or given.tree is not task.space.layout.tree):
        raise ValueError(f"variables are not those that {stored.path} was made with. Give the same, or leave them out.")
    algorithm = rebuild(identity["algorithm"]) if algorithm is None else algorithm
    held = [0 if part is None else len(part.mask) for part in (result.history, result.archive)]
    fits = task.widths == record.widths and rows_of(result).widths == task.widths | stored.header["columns"]
    if (
        not fits
        or held != [identity["history"], identity["archive"]]
        or algorithm.pop_size > stored.path.stat().st_size
    ):
        raise stored.damaged("the sizes in its header are not those of its arrays")
    own = {"algorithm": algorithm, "stop": rebuild(stored.header["stop"]), "max_evals": 2**31 - 1}
    own |= dict.fromkeys(in_record := ("initial", "related"))
    setup, words = make_setup(task, options_among(identity | own)), np.array(record.facts["key"], np.uint32)
    new = identify_external(setup, words, identity["problem"]["name"], identity["problem"]["cache"])
    new |= {name: identity.get(name) for name in in_record}
    setup = setup._replace(task=task.with_thresholds(bounds_of(record.facts["thresholds"])))
    return Call(setup, words, new, read_restrictions(task, None, None))


def load(path: Path, max_evals: int | None, variables: Any, algorithm: Algorithm | None, allowed: Any) -> OpenStudy:
    """Return a copy of the study in a file, with the batch that was in hand pending."""
    stored = snapshot.read(path)
    if stored.header.get("kind") != KIND or "columns" not in stored.header:
        raise ValueError(f"{path} was not made by Optimizer.save or a black box. Use jm.load for its result.")
    found: Any = read_record(stored, Journal(journal_path(path)))
    try:
        call = _stored_call(stored, found.record, variables, algorithm)
        budget = found.record.facts["max_evals"] if max_evals is None else max_evals
    except (KeyError, AttributeError) as error:
        raise stored.damaged(f"its header is not that of an optimiser ({error!r})") from None
    plan = replace(call.setup.plan, max_evals=np.int32(checks.count("max_evals", budget)))
    restrictions = read_restrictions(call.setup.task, allowed, None)
    study = OpenStudy(call._replace(setup=call.setup._replace(plan=plan), restrictions=restrictions), found, stored)
    hand, is_first_version = study.proposer.hand, stored.header["version"] < 2
    if study.record.in_step and ((hand and hand.slots) or (is_first_version and (hand or study.proposer.prepare()))):
        study.hand_out(study.proposer.budget, None, None)
    return study
