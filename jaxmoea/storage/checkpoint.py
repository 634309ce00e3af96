"""The snapshot of a run that is under way."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from jaxmoea.base.keys import key_as_words
from jaxmoea.core.task import Task
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result
from jaxmoea.run.steps import Run
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import describe, difference
from jaxmoea.storage.results import result_contents

KIND = "checkpoint"
_LEAST_SECONDS = 1.0
_MOST_TIME_SHARE = 0.05


class Checkpoint:
    """A path, checked to be free or to hold this very run.

    Attributes:
        stored: What was there when the call began, or None. Its identity may also be one of the `former`.
        has_same_thresholds: Whether its state fits this run's thresholds.
    """

    def __init__(
        self, path: Path, identity: dict[str, Any], task: Task, plan: Plan, former: Sequence[Any] = ()
    ) -> None:
        self.path, self.stored = path, snapshot.check_replaceable(path, KIND)
        budget, stop = int(plan.max_evals), describe(plan.rules)
        self.header = {"kind": KIND, "identity": identity, "max_evals": budget, "stop": stop}
        self.header["thresholds"] = thresholds = task.thresholds.stored()
        self.has_same_thresholds = self.stored is None or self.stored.header["thresholds"] == thresholds
        if self.stored is not None:
            if not isinstance(self.stored.header.get("identity"), dict):
                raise self.stored.damaged("its header does not say which run it holds")
            theirs = self.stored.header["identity"]
            if (cause := difference(theirs, identity)) and all(difference(theirs, own) for own in former):
                raise ValueError(
                    f"{path} belongs to another run: {cause}. It was left as it is. Repeat that call to resume it, "
                    "or use another path."
                )
        self.has_same_rules = bool(self.stored and self.stored.header.get("stop") == stop and self.has_same_thresholds)
        self._due = 0.0

    def is_due(self) -> bool:
        """Return whether a snapshot is due. They come at most once a second, and take at most 5% of the time."""
        return time.monotonic() >= self._due

    def write(self, result: Result, runs: Run | None, header: Any = None, arrays: Any = None) -> None:
        """Store the runs, which have a seed axis, and their result for `jm.load`."""
        began = time.monotonic()
        result_header, result_arrays = result_contents(result)
        state = snapshot.named_leaves("run", jax.tree.map(key_as_words, runs))
        snapshot.write(self.path, self.header | result_header | (header or {}), result_arrays | state | (arrays or {}))
        self._due = time.monotonic() + max(_LEAST_SECONDS, (time.monotonic() - began) / _MOST_TIME_SHARE)
