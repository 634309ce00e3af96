"""The snapshot of a run that is under way."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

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


def read_checkpoint(path: Path) -> snapshot.Stored | None:
    """Return the checkpoint at a path, if there is anything."""
    return snapshot.check_replaceable(path, KIND)


def of_another_run(path: Path, cause: str | None) -> ValueError:
    """Return the error for a file whose identity differs."""
    return ValueError(
        f"{path} belongs to another run: {cause}. It was left as it is. Repeat that call to resume it, or use another "
        "path."
    )


class Checkpoint:
    """The path of a run's snapshots.

    Attributes:
        stored: What was last read there, or None. Its identity may also be one of the `former`.
    """

    def __init__(
        self, path: Path, identity: dict[str, Any], task: Task, plan: Plan, former: Sequence[Any] = ()
    ) -> None:
        self.path, self._identities, self._due = path, [identity, *former], 0.0
        self.header = {"kind": KIND, "identity": identity, "max_evals": int(plan.max_evals)}
        self.header |= {"stop": describe(plan.rules), "thresholds": task.thresholds.stored()}
        self.stored: snapshot.Stored | None = None

    def holding(self, stored: snapshot.Stored | None) -> Self:
        """Take what is at the path now, and refuse it if it is another run's."""
        if stored is not None:
            if not isinstance(theirs := stored.header.get("identity"), dict):
                raise stored.damaged("its header does not say which run it holds")
            if all(causes := [difference(theirs, own) for own in self._identities]):
                raise of_another_run(self.path, causes[0])
        self.stored = stored
        return self

    def _has_same(self, name: str) -> bool:
        return self.stored is not None and self.stored.header.get(name) == self.header[name]

    @property
    def has_same_thresholds(self) -> bool:
        """Whether the stored state fits this run's thresholds."""
        return self._has_same("thresholds")

    @property
    def has_same_rules(self) -> bool:
        """Whether the states of its stop rules fit too."""
        return self._has_same("stop") and self.has_same_thresholds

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
