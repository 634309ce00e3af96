"""`jm.save` and `jm.load`."""

from typing import Any

from jaxmoea.base.pytree import is_traced
from jaxmoea.models.fronts import FrontModel
from jaxmoea.run.evaluations import as_evaluations
from jaxmoea.run.result import Result, with_evaluations
from jaxmoea.storage import models, snapshot
from jaxmoea.storage.journal import Journal, journal_path
from jaxmoea.storage.records import present_task, read_record
from jaxmoea.storage.results import stored_result, whole_contents


def save(path: snapshot.PathLike, result: Result | FrontModel) -> None:
    """Store a result, of one run or many, or a model from `fit_inverse` or `learn_front`, at exactly `path`.

    It replaces an earlier one of its kind there, and nothing else: not a checkpoint, nor a foreign or damaged file.
    """
    if not isinstance(result, Result | FrontModel) or is_traced(result):
        raise TypeError(
            f"save(path, result) takes a Result or a model, outside any trace, but got {type(result).__name__}."
        )
    target, kind = snapshot.as_path("path", path), "result" if isinstance(result, Result) else models.KIND
    snapshot.check_replaceable(target, kind)
    header, arrays = whole_contents(result) if isinstance(result, Result) else models.model_contents(result)
    snapshot.write(target, {"kind": kind, **header}, arrays)


def load(path: snapshot.PathLike) -> Any:
    """Return what `save` stored, or the result that a checkpoint held at its last snapshot.

    Its arrays are NumPy's, so they keep their precision whatever JAX's setting.
    """
    stored = snapshot.read(snapshot.as_path("path", path))
    if stored.header.get("kind") == models.KIND:
        return models.stored_model(stored)
    result = stored_result(stored)
    if "columns" not in stored.header:
        return result
    try:
        found: Any = read_record(stored, Journal(journal_path(stored.path)))
        evaluations: Any = as_evaluations(found.record, present_task(stored.path, found.record))
    except ValueError as error:  # The result is whole without its journal.
        evaluations = error
    return with_evaluations(result, evaluations)
