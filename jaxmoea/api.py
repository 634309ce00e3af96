"""`minimize`, `sweep` and `default_algorithm`."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.algorithms.default import check_unnamed, choose_algorithm, usual_batch, warn_if_slow
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.drive import run_black_box
from jaxmoea.compilation.placement import host_device, only_on
from jaxmoea.compilation.precision import in_a_trace
from jaxmoea.compiled import chunks, loop
from jaxmoea.compiled.devices import chosen_devices
from jaxmoea.compiled.rule import check_rule
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.limits import read_thresholds
from jaxmoea.core.problem import Problem
from jaxmoea.kernels.platforms import tracing_for
from jaxmoea.run import memory
from jaxmoea.run.callback import make_callback
from jaxmoea.run.evaluations import stacked
from jaxmoea.run.plan import Setup, make_setup, working_plan
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result
from jaxmoea.run.seeds import run_words
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.hosts import from_all_hosts, own_seeds
from jaxmoea.storage.identity import identify
from jaxmoea.storage.resuming import stored_algorithm


def minimize(
    problem: Problem | BlackBox,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    max_evals: int,
    batch_size: int | None = None,
    initial: Any = None,
    stop: Any = None,
    thresholds: Any = None,
    history: int = 0,
    history_scale: str = "linear",
    history_designs: bool = True,
    archive: int = 0,
    checkpoint: snapshot.PathLike | None = None,
    progress: bool | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = None,
) -> Result:
    """Run an algorithm once, and return its last members.

    It can be called under `jit`, `vmap` and `grad`. The search is not differentiated: `result.x` is constant, and
    `result.f` has the derivative of the objectives by the problem's `args`, as each design follows the constraints and
    bounds that bind it. Outside a trace, Ctrl-C returns the result so far, with the status `INTERRUPTED`; while
    the run still compiles, it raises `KeyboardInterrupt`.

    Args:
        problem: A `Problem` or a `BlackBox`.
        algorithm: An algorithm, such as `NSGA2()`. Without one, it is that of the checkpoint if it has been begun, and
            else `default_algorithm(problem, max_evals, batch_size)`.
        key: An int or a JAX key. The same call on the same devices gives the same bits.
        max_evals: The budget, the first population included. It is spent exactly, unless the status says why not.
        batch_size: How many designs can be evaluated in the time of one, as on a GPU or a cluster. The default is then
            the best search for rounds of so many. A black box's `workers` stand in for it. Name no algorithm with it.
        initial: Start points: any array-like; an `Evaluated`; or a `Result` of this problem. The last two cost nothing.
        stop: A rule from `jm.stop`, or a list of them.
        thresholds: The worst values worth having, for any of the objectives, in your signs: a dict by name, or a list
            with None for the free ones. The search spends its budget within them. They may change on a resume.
        history: How many snapshots of the members to keep, evenly spaced in evaluations, as `result.history`.
        history_scale: "log" spaces them by equal factors instead, from the first batch to the budget.
        history_designs: False leaves `x` out of the snapshots, which saves memory when there are many variables.
        archive: How many of the best points ever seen to keep, as `result.archive`.
        checkpoint: A file to save the run in as it goes. The same call resumes from it; a larger budget extends it.
        progress: Whether to show a progress bar. By default it is shown in terminals and notebooks.
        callback: A function that gets the result so far. If it returns True, the run stops, with the status `CALLBACK`.
            If it raises, the run is stored first, and the exception has it as `.result`.
        callback_every: About how many evaluations lie between two calls. By default it is called after each batch of a
            black box, and some twenty times in a compiled run.

    Examples:
        >>> import jaxmoea as jm
        >>> problem = jm.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> jm.minimize(problem, jm.NSGA2(pop_size=20), key=0, max_evals=500)
        Result(status=BUDGET, n_evals=500, n_failed=0, front size=20)
    """
    problem = with_thresholds(problem, thresholds)
    options: dict[str, Any] = {"initial": initial, "stop": stop, "history": history, "archive": archive}
    options |= {"history_scale": history_scale, "history_designs": history_designs}
    check_unnamed(algorithm, batch_size)
    options["batch_size"] = batch_for(problem, max_evals, batch_size)
    if algorithm is None and checkpoint is not None:
        algorithm = stored_algorithm([snapshot.as_path("checkpoint", checkpoint)])
    setup = make_setup(problem.task, algorithm, max_evals=max_evals, **options)
    setup = setup._replace(callback=make_callback(callback, callback_every))
    return run(problem, setup, as_words(key), checkpoint, progress, None)


def sweep(
    problem: Problem | BlackBox,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    n_seeds: int,
    max_evals: int,
    batch_size: int | None = None,
    initial: Any = None,
    stop: Any = None,
    thresholds: Any = None,
    history: int = 0,
    history_scale: str = "linear",
    history_designs: bool = True,
    archive: int = 0,
    checkpoint: snapshot.PathLike | None = None,
    progress: bool | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """Run an algorithm from many seeds as one computation. The result has a leading seed axis.

    Run `i` uses the key `jax.random.fold_in(key, i)`, and stops by itself. Seeds are spread over all devices and, after
    `jax.distributed.initialize`, over all hosts. A black box's seeds share its pool, and a `WallTime` equally.

    Args:
        n_seeds: The number of runs.
        initial: As for `minimize`, shared by all runs. A result of as many runs is continued run by run.
        devices: The local devices to use. By default they are those of `jax.set_mesh` or `jax.default_device`, or
            else all of them.

    The other arguments are those of `minimize`. `max_evals` is the budget of each run, and `callback_every` counts
    in one run too. A black box's `callback` gets the runs that have begun.
    """
    n_seeds = checks.count("n_seeds", n_seeds)
    problem = with_thresholds(problem, thresholds)
    options: dict[str, Any] = {"initial": initial, "stop": stop, "history": history, "archive": archive}
    options |= {"history_scale": history_scale, "history_designs": history_designs}
    check_unnamed(algorithm, batch_size)
    options["batch_size"] = batch_for(problem, max_evals, batch_size)
    if algorithm is None and checkpoint is not None:
        algorithm = stored_algorithm(first_files(snapshot.as_path("checkpoint", checkpoint)))
    setup = make_setup(problem.task, algorithm, max_evals=max_evals, n_seeds=n_seeds, **options)
    memory.check_fits(problem.task, setup.plan, host_device(), n_seeds, 1)
    setup = setup._replace(callback=make_callback(callback, callback_every))
    return run(problem, setup, run_words(key, n_seeds), checkpoint, progress, devices)


def default_algorithm(problem: Problem | BlackBox, max_evals: int, batch_size: int | None = None) -> Algorithm:
    """Return the algorithm that a call without one uses. The rule may improve between releases.

    It is `Bayesian` for small budgets, `with_surrogate(Adaptive())` for large ones, and between them the one and then
    the other. With hundreds of continuous variables it is `FrontES`. Long runs, wide batches and constraints get
    further parts, and a noisy problem gets `with_resampling`. It takes any budget, and returns up to 100 points.
    `batch_size` is as for `minimize`.

    Examples:
        >>> import jaxmoea as jm
        >>> type(jm.default_algorithm(jm.problems.zdt1(n_var=5), max_evals=80)).__name__
        'Bayesian'
    """
    return choose_algorithm(checked_problem(problem).task, max_evals, batch_for(problem, max_evals, batch_size))


def batch_for(problem: Problem | BlackBox, max_evals: int, batch_size: int | None) -> int | None:
    """Return the `batch_size` that chooses the default: the user's, or else a black box's workers."""
    if batch_size is not None or not isinstance(problem, BlackBox) or (workers := problem.workers or 1) == 1:
        return batch_size
    # Each worker of a vectorized function takes any number of designs.
    return None if problem.vectorized and workers <= usual_batch(problem.task, max_evals) else workers


def checked_problem(problem: Any) -> Any:
    """Refuse anything but a `Problem` or a `BlackBox`."""
    if not isinstance(problem, Problem | BlackBox):
        raise TypeError(
            f"problem must be a jm.Problem(fn, lower, upper), a jm.BlackBox or a benchmark such as "
            f"jm.problems.zdt1(), but got {problem!r}."
        )
    return problem


def with_thresholds(problem: Any, thresholds: Any) -> Any:
    """Return the problem as a run with a user's `thresholds` sees it."""
    task = checked_problem(problem).task
    if not (bounds := read_thresholds(thresholds, task.names, task.maximize)):
        return problem
    return replace(problem, task=task.with_thresholds(bounds))


def run(
    problem: Problem | BlackBox, setup: Setup, words: Any, checkpoint: Any, progress: bool | None, devices: Any
) -> Result:
    """Run from a key's words `(2,)`, or from those of many keys `(n_seeds, 2)`."""
    result = _run(problem, setup, words, checkpoint, progress, devices)
    if setup.callback is not None:
        setup.callback.finished(result)
    result._warn_of_thresholds()
    return result


def _run(
    problem: Problem | BlackBox, setup: Setup, words: Any, checkpoint: Any, progress: bool | None, devices: Any
) -> Result:
    path = None if checkpoint is None else snapshot.as_path("checkpoint", checkpoint)
    if isinstance(problem, Problem):
        check_rule(problem, setup.start)
        problem.task.space.check_bounds(checks.float_dtype())
        devices, setup = chosen_devices(devices, (problem, setup.plan)), loop.with_problem(problem, setup)
    if in_a_trace((problem, setup, words)):
        if isinstance(problem, BlackBox) or path is not None or setup.deadline < np.inf or setup.callback:
            raise TypeError(
                "A BlackBox, checkpoint=, callback= and WallTime need the host. Call this outside jit, vmap and grad."
            )
        grouping = chunks.plan_groups(problem, setup, words, devices)
        return chunks.run_traced(grouping, problem, working_plan(setup.plan), setup.start, words)

    words = np.asarray(words)
    if words.ndim == 1:
        return _run_here(problem, setup, words, path, progress, devices)
    seeds = own_seeds(len(words), isinstance(problem, Problem))
    path, n_wanted = None if path is None else _of_this_host(path), int(np.sum(seeds < (setup.n_wanted or len(words))))
    seeds = seeds[:n_wanted] if isinstance(problem, BlackBox) else seeds  # Each of its seeds has a file.
    own = setup._replace(start=setup.start.of_seeds(seeds), n_wanted=n_wanted)
    if isinstance(problem, BlackBox) or devices[0].platform == "cpu":
        warn_if_slow(setup.plan.algorithm, n_wanted, int(setup.plan.max_evals))
    result = _run_here(problem, own, words[seeds], path, progress, devices) if len(seeds) else None
    result = from_all_hosts(result, len(words), problem.task.names)
    if isinstance(problem, BlackBox):
        return result
    with only_on(devices[0]):
        return jax.device_put(result)


def _beside(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}.{label}{path.suffix}")


def _of_this_host(path: Path) -> Path:
    return _beside(path, f"host{jax.process_index()}") if jax.process_count() > 1 else path


def first_files(path: Path) -> list[Path]:
    """Return where a sweep with this checkpoint writes first: that of a JAX problem, and that of a black box."""
    return [_of_this_host(path), _beside(_of_this_host(path), "seed0")]


def _run_here(
    problem: Problem | BlackBox, setup: Setup, words: np.ndarray, path: Path | None, progress: bool | None, devices: Any
) -> Result:
    if isinstance(problem, Problem):
        checkpoint = None
        if path is not None:
            precision = checks.float_dtype().name
            identity = identify(problem.task, problem.name, problem.args, setup, words, kind="JAX", precision=precision)
            checkpoint = Checkpoint(path, identity, problem.task, setup.plan)
        placement = only_on(devices[0]) if words.ndim == 2 else contextlib.nullcontext()
        with tracing_for(devices[0]), placement, checks.standard_promotion():
            grouping = chunks.plan_groups(problem, setup, words, devices)
            return chunks.run_in_chunks(problem, setup, words, grouping, checkpoint, progress)

    with Bar(progress, int(setup.plan.max_evals) * (words.size // 2)) as bar:
        if words.ndim == 1:
            return run_black_box(problem, [setup], words[None], [path], bar, False)[0]
        setups = [setup._replace(start=setup.start.of_seeds(seed)) for seed in range(len(words))]
        paths = [None if path is None else _beside(path, f"seed{seed}") for seed in range(len(words))]
        results = run_black_box(problem, setups, words, paths, bar, True)
    return stacked(results)
