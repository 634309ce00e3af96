"""`minimize`, `sweep` and `default_algorithm`."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.algorithms.default import choose_algorithm, usual_batch, warn_if_slow
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.drive import run_black_box
from jaxmoea.compilation.placement import host_device, only_on, tracing_for
from jaxmoea.compilation.precision import in_a_trace
from jaxmoea.compiled import chunks, loop
from jaxmoea.compiled.devices import chosen_devices
from jaxmoea.compiled.recheck import with_present_values
from jaxmoea.compiled.rule import check_rule, with_all_allowed
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.problem import Problem, are_allowed
from jaxmoea.run import memory
from jaxmoea.run.evaluations import stacked
from jaxmoea.run.initial import check_name
from jaxmoea.run.options import Options, options_among
from jaxmoea.run.plan import Setup, make_setup, working_plan
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, warn_of_thresholds, with_origin
from jaxmoea.run.seeds import run_words
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import Checkpoint, read_checkpoint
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
    related: Any = None,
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
        key: An int or a JAX key. The same call on the same CPU gives the same bits.
        max_evals: The budget, the first population included. It is spent exactly, unless the status says why not.
            A cheap level or an early stop is charged its share, and less than one evaluation may then be left over.
        batch_size: How many designs can be evaluated in the time of one, as on a GPU or a cluster. The default is then
            the best search for rounds of so many. A black box's `workers` stand in for it. Name no algorithm with it.
        initial: Start points: any array-like; an `Evaluated`; or a `Result` of this problem. The last two cost nothing.
        related: Results or frames of similar problems, with the same variables and objectives by name. They are free,
            teach the default as far as they prove to agree, and are in no front. Others start from their best.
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
    return run(problem, prepare(problem, options_among(locals())), as_words(key))


def sweep(
    problem: Problem | BlackBox,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    n_seeds: int,
    max_evals: int,
    batch_size: int | None = None,
    initial: Any = None,
    related: Any = None,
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
    setup = prepare(problem, options_among(locals()), checks.count("n_seeds", n_seeds))
    memory.check_fits(setup.task, setup.plan, host_device(), n_seeds, 1)
    return run(problem, setup, run_words(key, n_seeds))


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
    return choose_algorithm(checked_problem(problem).task, max_evals, _batch_size(problem, max_evals, batch_size))


def _batch_size(problem: Problem | BlackBox, max_evals: int, given: int | None) -> int | None:
    if given is None and isinstance(problem, BlackBox) and (workers := problem.workers or 1) > 1:
        # Each worker of a vectorized function takes any number of designs.
        return None if problem.vectorized and workers <= usual_batch(problem.task, max_evals) else workers
    return given


def checked_problem(problem: Any) -> Any:
    """Refuse anything but a `Problem` or a `BlackBox`."""
    if not isinstance(problem, Problem | BlackBox):
        raise TypeError(
            f"problem must be a jm.Problem(fn, lower, upper), a jm.BlackBox or a benchmark such as "
            f"jm.problems.zdt1(), but got {problem!r}."
        )
    return problem


def prepare(problem: Problem | BlackBox, options: Options, n_seeds: int | None = None) -> Setup:
    """Check a call. If it names no algorithm, it is that of its checkpoint, or else the default."""
    task, stored = checked_problem(problem).task, None
    path = None if options.checkpoint is None else snapshot.as_path("checkpoint", options.checkpoint)
    if options.algorithm is None:
        stored = stored_algorithm([] if path is None else [path] if n_seeds is None else first_files(path))
        options = replace(options, batch_size=_batch_size(problem, options.max_evals, options.batch_size))
    if isinstance(problem, BlackBox):
        check_name(options.initial, problem.name)
    allowed_fn = (
        problem.restrictions.possible if isinstance(problem, BlackBox) else functools.partial(are_allowed, problem)
    )
    return make_setup(task, options, stored, n_seeds, allowed_fn)._replace(path=path)


def run(problem: Problem | BlackBox, setup: Setup, words: Any) -> Result:
    """Run from a key's words `(2,)`, or from those of many keys `(n_seeds, 2)`."""
    problem = replace(problem, task=setup.task)
    result = _run_box(problem, setup, words) if isinstance(problem, BlackBox) else _run_in_jax(problem, setup, words)
    if setup.callback is not None:
        setup.callback.finished(result)
    warn_of_thresholds(result)
    return with_origin(result, problem.task.space, problem.name)


def _needs_the_host() -> TypeError:
    return TypeError(
        "A BlackBox, checkpoint=, callback= and WallTime need the host. Call this outside jit, vmap and grad."
    )


def _beside(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}.{label}{path.suffix}")


def _of_this_host(path: Path) -> Path:
    return _beside(path, f"host{jax.process_index()}") if jax.process_count() > 1 else path


def first_files(path: Path) -> list[Path]:
    """Return where a sweep with this checkpoint writes first: that of a JAX problem, and that of a black box."""
    return [_of_this_host(path), _beside(_of_this_host(path), "seed0")]


def _own_share(setup: Setup, n_seeds: int, equally_many: bool) -> tuple[Setup, np.ndarray]:
    """Return the setup of the seeds that this host runs, and those seeds."""
    seeds = own_seeds(n_seeds, equally_many)
    n_wanted, path = int(np.sum(seeds < (setup.n_wanted or n_seeds))), setup.path and _of_this_host(setup.path)
    return setup._replace(start=setup.start.of_seeds(seeds), n_wanted=n_wanted, path=path), seeds


def _run_box(box: BlackBox, setup: Setup, words: Any) -> Result:
    if in_a_trace((box, setup, words)):
        raise _needs_the_host()
    words, budget = np.asarray(words), int(setup.plan.max_evals)
    if words.ndim == 1:
        with Bar(setup.progress, budget) as bar:
            return run_black_box(box, [setup], words[None], bar, False)[0]
    own, seeds = _own_share(setup, len(words), False)
    seeds = seeds[: own.n_wanted]  # Each has a file of its own, so the others need not be opened.
    warn_if_slow(setup.plan.algorithm, len(seeds), budget)
    paths = [own.path and _beside(own.path, f"seed{i}") for i in range(len(seeds))]
    setups = [own._replace(start=own.start.of_seeds(i), path=path) for i, path in enumerate(paths)]
    with Bar(setup.progress, budget * len(seeds)) as bar:
        result = stacked(run_black_box(box, setups, words[seeds], bar, True)) if setups else None
    return from_all_hosts(result, len(words), box.task.names)


def _run_in_jax(problem: Problem, setup: Setup, words: Any) -> Result:
    check_rule(problem, setup.start)
    problem.task.space.check_bounds(checks.float_dtype())
    devices = chosen_devices(setup.devices, (problem, setup.plan))
    plan = with_all_allowed(problem, loop.with_memory(problem, setup.plan))
    setup = with_present_values(problem, setup._replace(plan=plan))
    if in_a_trace((problem, setup, words)):
        if setup.path is not None or setup.deadline < np.inf or setup.callback:
            raise _needs_the_host()
        grouping = chunks.plan_groups(problem, setup, words, devices)
        return chunks.run_traced(grouping, problem, working_plan(setup.plan), setup.start, words)
    if (words := np.asarray(words)).ndim == 1:
        return _run_here(problem, setup, words, devices)
    own, seeds = _own_share(setup, len(words), True)
    if devices[0].platform == "cpu":
        warn_if_slow(setup.plan.algorithm, own.n_wanted or 0, int(setup.plan.max_evals))
    with only_on(devices[0]):
        result = _run_here(problem, own, words[seeds], devices)
    result = from_all_hosts(result, len(words), problem.task.names)
    with only_on(devices[0]):
        return jax.device_put(result)


def _run_here(problem: Problem, setup: Setup, words: np.ndarray, devices: Sequence[Any]) -> Result:
    checkpoint = None
    if setup.path is not None:
        identity = identify(setup, problem.name, problem.args, words, kind="JAX", precision=checks.float_dtype().name)
        checkpoint = Checkpoint(setup.path, identity, problem.task, setup.plan).holding(read_checkpoint(setup.path))
    with tracing_for(devices[0]), checks.standard_promotion():
        return chunks.run_in_chunks(
            problem, setup, words, chunks.plan_groups(problem, setup, words, devices), checkpoint
        )
