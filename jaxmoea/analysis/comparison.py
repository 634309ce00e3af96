"""Running problems by algorithms by seeds."""

import dataclasses
import hashlib
import re
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.analysis.reevaluation import reevaluate
from jaxmoea.analysis.scoring import wish_for
from jaxmoea.analysis.study import Study
from jaxmoea.api import prepare, run
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.names import by_name
from jaxmoea.core.problem import Problem
from jaxmoea.run.evaluations import joined
from jaxmoea.run.options import options_among
from jaxmoea.run.plan import Setup
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, Solutions, with_origin
from jaxmoea.run.seeds import run_words
from jaxmoea.run.status import Status
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import digest
from jaxmoea.storage.saving import load, save


def compare(
    problems: Mapping[str, Problem | BlackBox],
    algorithms: Mapping[str, Algorithm | Mapping[str, Algorithm | None] | None],
    *,
    key: Any,
    n_seeds: int,
    max_evals: int | Mapping[str, int],
    batch_size: int | None = None,
    initial: Any = None,
    related: Any = None,
    stop: Any = None,
    thresholds: Any = None,
    history: int = 0,
    history_scale: str = "linear",
    history_designs: bool = True,
    archive: int = 0,
    reference: Mapping[str, Any] | None = None,
    ref_point: Any = None,
    n_reference: int = 1000,
    normalize: bool = False,
    n_reevaluations: int = 30,
    checkpoint: snapshot.PathLike | None = None,
    progress: bool | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Study:
    """Run a `sweep` of every algorithm on every problem, with the same keys, and return a `Study`.

    All algorithms on a problem are measured against one reference set and one reference point. The set is the one you
    give, or the true front, or else the pooled front of all runs, which the tables then say.

    Args:
        problems: Problems or black boxes, by label.
        algorithms: Algorithms by label; the first is the baseline of the tests. Where settings depend on the problem,
            give a dict by problem label in place of an algorithm. None stands for `default_algorithm`.
        key: An int or a JAX key.
        n_seeds: The runs of each algorithm on each problem.
        max_evals: The budget of each run, or a dict of budgets by problem label.
        batch_size: As for `minimize`. It applies to the entries of `algorithms` that are None.
        initial: As for `sweep`, or a dict of them by problem label.
        related: Likewise.
        thresholds: As for `sweep`, or a dict of them by problem label. They steer the runs, and not the scores.
        history: Snapshots per run, for `jm.plot.convergence` and `jm.plot.targets`.
        archive: As for `sweep`. It is in `Study.results`, and is not scored.
        reference: Reference sets by problem label, for any of the problems, in your units and signs.
        ref_point: The hypervolume's reference point, or a dict by problem label. By default it lies beyond the
            reference set's worst values by a tenth of its ranges.
        n_reference: The size of a true or pooled reference set.
        normalize: Score objectives in units of the reference set's ranges. Use it when their units differ.
        n_reevaluations: A noisy problem's fronts, those of the snapshots too, are scored by the means of so many fresh
            evaluations of each design. These are not charged. 0 scores the values that the runs claim.
        checkpoint: A folder. A study that was killed, or that has gained problems, algorithms, seeds or budget,
            computes only what is missing there.
        callback: As for `sweep`. It gets the runs of one problem and algorithm, and True ends only those.

    The other arguments are those of `sweep`.
    """
    arguments = dict(locals())
    for name, labelled in (("problems", problems), ("algorithms", algorithms)):
        if not isinstance(labelled, Mapping) or not labelled or not all(isinstance(label, str) for label in labelled):
            raise TypeError(f'{name} must be a dict with text labels, such as {{"A": ...}}, but got {labelled!r}.')
    words = np.asarray(run_words(key, checks.count("n_seeds", n_seeds)))
    n_reference, n_fresh = checks.count("n_reference", n_reference), checks.count("n_reevaluations", n_reevaluations, 0)
    folder = None if checkpoint is None else snapshot.as_path("checkpoint", checkpoint)
    if folder is not None and folder.is_file():
        raise ValueError(f"checkpoint must be a folder, but {folder} is a file.")
    per_problem = {name: _for_any_problems(arguments[name], problems) for name in ("initial", "related", "thresholds")}
    per_problem["max_evals"] = _by_problem("max_evals", max_evals, problems)
    by_problem = {name: _by_problem(f"algorithms[{name!r}]", value, problems) for name, value in algorithms.items()}
    has_default = any(algorithm is None for by_label in by_problem.values() for algorithm in by_label.values())
    fronts = _by_problem("reference", reference, problems, optional=True)
    points = _by_problem("ref_point", ref_point, problems, optional=True)

    def cell(label: str, name: str) -> Path | None:
        return None if folder is None else folder / _file_name(label) / _file_name(name)

    def setup(label: str, name: str) -> Setup:
        own = {option: values[label] for option, values in per_problem.items()}
        own |= {"algorithm": by_problem[name][label], "progress": False, "checkpoint": _first_block(cell(label, name))}
        own |= {"batch_size": None} if has_default and own["algorithm"] is not None else {}
        return prepare(problems[label], options_among(arguments | own), n_seeds)

    for label, problem in problems.items():  # Every argument is checked before the first evaluation.
        for name in algorithms:
            setup(label, name)
        if n_fresh and problem.task.noisy and history and not history_designs:
            raise ValueError(
                f"history_designs=False leaves out the designs by which the noisy {label!r} is scored. Leave it out, "
                "or pass n_reevaluations=0."
            )
        fronts[label] = _finite_rows(f"reference[{label!r}]", fronts[label], problem.n_obj)
        if points[label] is not None:
            point = problem.task.names.in_order(f"ref_point[{label!r}]", points[label])
            point = np.full(problem.n_obj, point) if np.ndim(point) == 0 else point
            points[label] = _finite_rows(f"ref_point[{label!r}]", point, problem.n_obj, 1)[0]

    results: dict[str, dict[str, Result]] = {label: {} for label in problems}
    with Bar(progress, len(problems) * len(algorithms), unit="sweep") as bar:
        for done, (label, name) in enumerate((label, name) for label in problems for name in algorithms):
            bar.update(done, f"{label}: {name}".__str__)
            runs = _run_cell(problems[label], setup(label, name), key, words, cell(label, name))
            if n_fresh and problems[label].task.noisy:
                runs = _retested(problems[label], runs, n_fresh, key, cell(label, name))
            results[label][name] = with_origin(runs, problems[label].task.space, label)
        bar.update(len(problems) * len(algorithms), str)
    wishes = {label: wish_for(own, fronts[label], points[label], n_reference) for label, own in problems.items()}
    return Study(results, wishes, bool(normalize))


def _by_problem(name: str, value: Any, problems: Mapping[str, Any], optional: bool = False) -> dict[str, Any]:
    if isinstance(named := by_name(value), Mapping) and named.keys() <= problems.keys():
        value = named
    if not isinstance(value, Mapping):
        return dict.fromkeys(problems, value)
    if (optional and value.keys() - problems.keys()) or (not optional and problems.keys() - value.keys()):
        raise ValueError(f"{name} has the labels {list(value)}, but those of the problems are {list(problems)}.")
    return {label: value.get(label) for label in problems}


def _for_any_problems(value: Any, problems: Mapping[str, Any]) -> dict[str, Any]:
    """Return an option by problem label. A dict with other keys is one value for all."""
    is_by_label = isinstance(value, Mapping) and value.keys() <= problems.keys()
    return {label: value.get(label) if is_by_label else value for label in problems}


def _finite_rows(name: str, value: Any, width: int, length: int | None = None) -> Any:
    if value is None:
        return None
    rows = checks.as_rows(name, value, width, length)
    if not len(rows) or not np.isfinite(rows).all():
        raise ValueError(f"{name} must hold finite numbers, and at least one point.")
    return rows


def _file_name(label: str) -> str:
    """Return a name that is safe on any file system, and differs for different labels."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', label)[:40]}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"


def _begun_blocks(folder: Path) -> dict[int, int]:
    """Return the end of each block of seeds that has a file in a cell's folder, by its first seed."""
    matches = (re.match(r"seeds-(\d+)-(\d+)\.", path.name) for path in folder.glob("seeds-*"))
    return {int(match[1]): int(match[2]) for match in matches if match}


def _block_path(folder: Path, first: int, end: int) -> Path:
    return folder / f"seeds-{first}-{end}.npz"


def _first_block(folder: Path | None) -> Path | None:
    """Return the path of a cell's first seeds, if they have been begun."""
    return None if folder is None or 0 not in (ends := _begun_blocks(folder)) else _block_path(folder, 0, ends[0])


def _run_cell(problem: Problem | BlackBox, setup: Setup, key: Any, words: np.ndarray, folder: Path | None) -> Result:
    """Run the seeds in the blocks that the folder has begun, and those beyond them in one more."""
    ends = {} if folder is None else _begun_blocks(folder)
    first, parts = 0, []
    while first < len(words):
        end = max(ends.get(first, len(words)), first + 1)
        block = (words if end <= len(words) else np.asarray(run_words(key, end)))[first:end]
        path, n_left = None if folder is None else _block_path(folder, first, end), len(words) - first
        start = setup.start.of_seeds(np.minimum(np.arange(first, end), len(words) - 1))
        share = setup._replace(start=start, deadline=_share(setup, len(block), n_left), path=path, n_wanted=n_left)
        parts.append(run(problem, share, block))
        if np.any(parts[-1].status[:n_left] == Status.INTERRUPTED):
            raise _interruption(folder)
        first = end
    return joined(parts, len(words))


def _interruption(folder: Path | None) -> KeyboardInterrupt:
    cure = "Pass checkpoint= to be able to resume it." if folder is None else "The same call resumes it."
    return KeyboardInterrupt(f"The study was interrupted. {cure}")


def _retested(problem: Problem | BlackBox, runs: Any, n: int, key: Any, folder: Path | None) -> Any:
    """Return runs, or their history, with only their fronts' designs, and those with the means of fresh evaluations."""
    fronts = replace(runs, mask=runs.front_mask, _thresholds=None)  # They steer the runs, and not the scores.
    path = folder and folder / f"fresh-{digest((fronts.x, fronts.mask, np.array(n), as_words(key)))[:16]}.npz"
    if path is not None and path.exists():
        fresh = load(path)
    else:
        fresh = jax.device_get(reevaluate(problem, fronts, n, key))
        if np.any(fresh.status == Status.INTERRUPTED):
            raise _interruption(folder)
        if path is not None:
            save(path, fresh)
    values = {field.name: getattr(fresh, field.name) for field in dataclasses.fields(Solutions)}
    if getattr(runs, "history", None) is not None:
        values["history"] = _retested(problem, runs.history, n, key, folder)
    return replace(runs, **values)


def _share(setup: Setup, n_seeds: int, n_left: int) -> float:
    """Return the deadline of some of the seeds that are left."""
    now = time.monotonic()
    return now + (setup.deadline - now) * min(n_seeds / n_left, 1)
