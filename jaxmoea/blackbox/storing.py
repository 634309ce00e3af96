"""A proposer's state in a snapshot."""

import collections
from typing import Any

import jax
import numpy as np

from jaxmoea.base.keys import key_as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.programs import off_the_card
from jaxmoea.blackbox.proposer import Hand, Proposer
from jaxmoea.record.events import FINISHED
from jaxmoea.run.result import Result
from jaxmoea.run.steps import Batch
from jaxmoea.storage import journal
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.pending import AsInVersion1
from jaxmoea.storage.resuming import resumed, stored_runs
from jaxmoea.storage.snapshot import Stored

_STORED = ("u", "x", "mask", "sources")


def write(proposer: Proposer, checkpoint: Checkpoint, result: Result, is_whole: bool = False) -> None:
    """Store a proposer. Unless the file `is_whole`, a journal must hold its record."""
    record, run, hand = proposer.record, proposer.run, proposer.hand
    own = {name: getattr(proposer, name) for name in ("next_id", "n_repeats", "late", "aside")}
    arrays: dict[str, Any] = {"journal": np.frombuffer(journal.as_text(record), np.uint8)} if is_whole else {}
    arrays["queue/slot"] = np.array([slot for slot, _ in proposer.queue], np.int64)
    arrays["queue/x"] = np.reshape([x for _, x in proposer.queue], (-1, record.widths["x"]))
    if hand is not None:
        run, own["slots"] = hand.run, list(hand.slots.items())
        arrays |= {f"batch/{name}": array for name in _STORED if (array := getattr(hand.batch, name)) is not None}
    with off_the_card():
        runs = jax.tree.map(lambda leaf: leaf[None], jax.device_get(jax.tree.map(key_as_words, run)))
    checkpoint.write(result, runs, {"columns": record.widths, "n_events": proposer.n_followed, "hand": own}, arrays)


def has_state(stored: Stored) -> bool:
    """Return whether a snapshot has any. Before version 4, one in lockstep had none until its first batch was done."""
    return "hand" in stored.header or "run/step" in stored.arrays


def restore(proposer: Proposer, checkpoint: Checkpoint, n_followed: int) -> bool:
    """Put a proposer where a stored one was, and return whether that could be done."""
    stored: Any = checkpoint.stored
    arrays, run = stored.arrays, None
    if "run/step" in arrays:
        with off_the_card():
            if (runs := stored_runs(checkpoint, proposer.programs.like, 1)) is None:
                return False
            runs = resumed(checkpoint, proposer.task, proposer.programs.plan, runs)
            run = jax.device_put(jax.tree.map(lambda leaf: leaf[0], runs))
    own = stored.header.get("hand") or {"next_id": int(arrays["run/n_evals"][0]), "n_repeats": 0, "late": []}
    proposer.go_to(n_followed, own["next_id"])
    proposer.run, proposer.hand, proposer.n_repeats, proposer.late = run, None, own["n_repeats"], [*own["late"]]
    proposer.aside = [*own["aside"]] if "aside" in own else [] if run else _only_teaching(proposer)
    if "queue/x" in arrays:
        proposer.queue = collections.deque(zip(arrays["queue/slot"].tolist(), arrays["queue/x"], strict=True))
    if "slots" in own:
        proposer.hand = Hand(run, Batch(**{name: arrays.get(f"batch/{name}") for name in _STORED}), dict(own["slots"]))
    if stored.header["version"] < 2 and not proposer.is_over:
        _open_as_in_version_1(proposer)
    return True


def _only_teaching(proposer: Proposer) -> list[int]:
    ids = proposer.record.with_status(*FINISHED)
    return np.array(ids, int)[proposer.table.only_teach(ids)].tolist()


def _open_as_in_version_1(proposer: Proposer) -> None:
    """Give it the batch that the file's writer had in hand."""
    programs, plan = proposer.programs, proposer.programs.plan
    programs.plan = replace(plan, algorithm=AsInVersion1(plan.algorithm, proposer.task.space))
    proposer.open()
    programs.plan = plan
