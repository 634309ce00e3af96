"""A run, from wherever a user has it."""

import os
from typing import Any, NamedTuple

from jaxmoea.analysis.sources import check_fits
from jaxmoea.api import checked_problem
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.run.evaluations import box_of, name_of
from jaxmoea.run.result import Result, names_of, origin_of
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import stored_space
from jaxmoea.storage.saving import load
from jaxmoea.variables.declaring import box_space
from jaxmoea.variables.space import Space


class Source(NamedTuple):
    """A result, with what else is known of its run."""

    result: Result
    space: Space | None = None
    budget: int | None = None
    name: str | None = None


def read_source(source: Any) -> Source:
    """Return the run of a `Result`, an `Optimizer`, a file's path, or a pair of a problem and its result."""
    if isinstance(source, Optimizer):
        result, study = source.result(), source._study
        return Source(result, study.proposer.task.space, study.proposer.budget, study.call.identity["problem"]["name"])
    if isinstance(source, tuple) and len(source) == 2:
        problem, result = checked_problem(source[0]), source[1]
        check_fits(problem, result)
        return Source(result, problem.task.space, None, problem.name)
    if isinstance(source, str | os.PathLike):
        header, found = snapshot.read(snapshot.as_path("source", source)).header, read_source(load(source))
        if (problem := header.get("identity", {}).get("problem")) is None:
            return found
        return Source(found.result, stored_space(header, names_of(found.result)), header["max_evals"], problem["name"])
    if not isinstance(source, Result):
        raise TypeError(
            "source must be a Result, an Optimizer, the path of a checkpoint or of a saved result, or a pair (problem, "
            f"result), but got {type(source).__name__}."
        )
    if source.evaluations is None or (box := box_of(source.evaluations)) is None:
        space, name = origin_of(source)
        return Source(source, space, None, name)
    lower, upper, integer, log_scale = box
    space = box_space(lower, upper, integer, log_scale, names_of(source).variables)
    return Source(source, space, None, name_of(source.evaluations))
