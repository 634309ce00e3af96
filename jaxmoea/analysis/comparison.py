"""Running problems by algorithms by seeds."""

import dataclasses
import hashlib
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.algorithms.default import check_unnamed
from jaxmoea.analysis.reevaluation import reevaluate
from jaxmoea.analysis.scoring import make_yardstick, wish_for
from jaxmoea.analysis.study import Study
from jaxmoea.api import batch_for, first_files, run, with_thresholds
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.problem import Problem
from jaxmoea.run.evaluations import Evaluations, side_by_side
from jaxmoea.run.plan import Setup, make_setup
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, Solutions, Status
from jaxmoea.run.seeds import run_words
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import digest
from jaxmoea.storage.ledgers import load
from jaxmoea.storage.results import save
from jaxmoea.storage.resuming import stored_algorithm


def compare(
    problems: Mapping[str, Problem | BlackBox],
    algorithms: Mapping[str, Algorithm | Mapping[str, Algorithm | None] | None],
    *,
    key: Any,
    n_seeds: int,
    max_evals: int | Mapping[str, int],
    batch_size: int | None = None,
    stop: Any = None,
    thresholds: Any = None,
    history: int = 0,
    history_scale: str = "linear",
    reference: Mapping[str, Any] | None = None,
    ref_point: Any = None,
    n_reference: int = 1000,
    normalize: bool = False,
    n_reevaluations: int = 30,
    checkpoint: snapshot.PathLike | None = None,
    progress: bool | None = None,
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
        stop: As for `sweep`.
        thresholds: As for `sweep`, or a dict of them by problem label. They steer the runs, and not the scores.
        history: Snapshots per run, for `jm.plot.convergence` and `jm.plot.targets`.
        history_scale: As for `minimize`. "log" suits long runs.
        reference: Reference sets by problem label, for any of the problems, in your units and signs.
        ref_point: The hypervolume's reference point, or a dict by problem label. By default it lies beyond the
            reference set's worst values by a tenth of its ranges.
        n_reference: The size of a true or pooled reference set.
        normalize: Score objectives in units of the reference set's ranges. Use it when their units differ.
        n_reevaluations: A noisy problem's fronts, those of the snapshots too, are scored by the means of so many fresh
            evaluations of each design. These are not charged. 0 scores the values that the runs claim.
        checkpoint: A folder. A study that was killed, or that has gained problems, algorithms, seeds or budget,
            computes only what is missing there.
        progress: Whether to show a progress bar. By default it is shown in terminals and notebooks.
    """
    for name, labelled in (("problems", problems), ("algorithms", algorithms)):
        if not isinstance(labelled, Mapping) or not labelled or not all(isinstance(label, str) for label in labelled):
            raise TypeError(f'{name} must be a dict with text labels, such as {{"A": ...}}, but got {labelled!r}.')
    words = np.asarray(run_words(key, checks.count("n_seeds", n_seeds)))
    n_reference, n_fresh = checks.count("n_reference", n_reference), checks.count("n_reevaluations", n_reevaluations, 0)
    folder = None if checkpoint is None else snapshot.as_path("checkpoint", checkpoint)
    if folder is not None and folder.is_file():
        raise ValueError(f"checkpoint must be a folder, but {folder} is a file.")
    by_label = isinstance(thresholds, Mapping) and thresholds.keys() <= problems.keys()
    wished = {label: thresholds.get(label) if by_label else thresholds for label in problems}
    steered = {label: with_thresholds(problem, wished[label]) for label, problem in problems.items()}
    budgets = _by_problem("max_evals", max_evals, problems)
    by_problem = {name: _by_problem(f"algorithms[{name!r}]", value, problems) for name, value in algorithms.items()}
    named = [algorithm for by_label in by_problem.values() for algorithm in by_label.values()]
    if all(algorithm is not None for algorithm in named):
        check_unnamed(named[0], batch_size)
    fronts = _by_problem("reference", reference, problems, optional=True)
    points = _by_problem("ref_point", ref_point, problems, optional=True)

    def cell(label: str, name: str) -> Path | None:
        return None if folder is None else folder / _file_name(label) / _file_name(name)

    def setup(label: str, name: str) -> Setup:
        options = {"max_evals": budgets[label], "initial": None, "stop": stop, "history": history, "archive": 0}
        algorithm, files = by_problem[name][label], cell(label, name)
        if algorithm is None and files is not None:
            blocks = (_block_path(files, *ends) for ends in sorted(_begun_blocks(files).items()))
            algorithm = stored_algorithm(path for block in blocks for path in first_files(block))
        size = batch_for(problems[label], budgets[label], batch_size)
        return make_setup(steered[label].task, algorithm, history_scale=history_scale, batch_size=size, **options)

    for label, problem in problems.items():  # Every argument is checked before the first evaluation.
        for name in algorithms:
            setup(label, name)
        fronts[label] = _finite_rows(f"reference[{label!r}]", fronts[label], problem.n_obj)
        if points[label] is not None:
            point = np.full(problem.n_obj, points[label]) if np.ndim(points[label]) == 0 else points[label]
            points[label] = _finite_rows(f"ref_point[{label!r}]", point, problem.n_obj, 1)[0]

    results: dict[str, dict[str, Result]] = {label: {} for label in problems}
    with Bar(progress, len(problems) * len(algorithms), unit="sweep") as bar:
        for done, (label, name) in enumerate((label, name) for label in problems for name in algorithms):
            bar.update(done, f"{label}: {name}".__str__)
            runs = _run_cell(steered[label], setup(label, name), key, words, cell(label, name))
            if n_fresh and problems[label].task.noisy:
                runs = _retested(problems[label], runs, n_fresh, key, cell(label, name))
            results[label][name] = runs
        bar.update(len(problems) * len(algorithms), str)
    wishes = {
        label: wish_for(problem, fronts[label], points[label], n_reference) for label, problem in problems.items()
    }
    yardsticks = {label: make_yardstick(wishes[label], list(results[label].values())) for label in problems}
    return Study(results, yardsticks, bool(normalize), _wishes=wishes)


def _by_problem(name: str, value: Any, problems: Mapping[str, Any], optional: bool = False) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(problems, value)
    if (optional and value.keys() - problems.keys()) or (not optional and problems.keys() - value.keys()):
        raise ValueError(f"{name} has the labels {list(value)}, but those of the problems are {list(problems)}.")
    return {label: value.get(label) for label in problems}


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


def _run_cell(problem: Problem | BlackBox, setup: Setup, key: Any, words: np.ndarray, folder: Path | None) -> Result:
    """Run the seeds in the blocks that the folder has begun, and those beyond them in one more."""
    ends = {} if folder is None else _begun_blocks(folder)
    first, parts = 0, []
    records: list[Evaluations] = []
    while first < len(words):
        end = max(ends.get(first, len(words)), first + 1)
        block = (words if end <= len(words) else np.asarray(run_words(key, end)))[first:end]
        path = None if folder is None else _block_path(folder, first, end)
        n_left = len(words) - first
        share = setup._replace(deadline=_share(setup, len(block), n_left), n_wanted=n_left)
        runs = run(problem, share, block, path, False, None)
        records += [] if runs.evaluations is None else runs.evaluations
        parts.append(jax.device_get(runs))
        if np.any(parts[-1].status[:n_left] == Status.INTERRUPTED):
            raise _interruption(folder)
        first = end
    joined = jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(words)], *parts)
    return joined._with_evaluations(side_by_side(records[: len(words)]) if records else None)


def _interruption(folder: Path | None) -> KeyboardInterrupt:
    cure = "Pass checkpoint= to be able to resume it." if folder is None else "The same call resumes it."
    return KeyboardInterrupt(f"The study was interrupted. {cure}")


def _retested(problem: Problem | BlackBox, runs: Any, n: int, key: Any, folder: Path | None) -> Any:
    """Return runs, or their history, with only their fronts' designs, and those with the means of fresh evaluations."""
    fronts = replace(runs, mask=runs.front_mask)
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
