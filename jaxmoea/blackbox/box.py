"""Objectives that are not JAX code."""

import concurrent.futures
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.interrupts import Interrupts
from jaxmoea.blackbox.evaluator import Evaluator, Simulator
from jaxmoea.blackbox.restrictions import read_restrictions
from jaxmoea.core.functions import check_repair
from jaxmoea.core.inputs import read_designs
from jaxmoea.core.rows import Rows, joined_rows
from jaxmoea.core.sources import read_levels
from jaxmoea.core.task import evaluation_words, make_task
from jaxmoea.run.seeds import seeds_at
from jaxmoea.variables.declaring import make_space


def _check_takes(fn: Callable[..., Any], n_arguments: int, seed: dict[str, int], fault: str) -> None:
    try:
        inspect.signature(fn).bind(*[None] * n_arguments, **seed)
    except ValueError:  # It is compiled code, which has no signature.
        return
    except TypeError:
        raise TypeError(fault) from None


class BlackBox(Simulator):
    """Objectives computed by any Python function, such as one that starts a simulator. All values are float64.

    An exception, a time-out or a crash is a failed evaluation: the run goes on, and the first is shown as a warning. If
    the whole first batch fails that way, or the first 20 evaluations of `Bayesian` or of a resumed run, it is raised.

    Args:
        fn: Takes one NumPy design, and returns `f`; `(f, g)` with constraints; or `(f, g, h)` with equalities.
            With `variables`, a design is their pytree of plain Python values, or of arrays where they have a shape.
            With `objectives`, `f` may be a dict by name, whose further numbers and texts are recorded.
        lower: The least value of each variable.
        upper: The greatest.
        n_obj: The number of objectives: 2, unless `objectives` names them.
        n_constraints: The number of constraints `g <= 0`.
        vectorized: If True, `fn` takes a whole batch, with a leading row axis, and returns one row per design.
        executor: Any `concurrent.futures.Executor`, to evaluate designs in. It is not shut down.
        workers: How many calls to keep under way: in `executor`, or else in processes that the run starts and ends.
        timeout: The seconds after which a call has failed. Without `executor` it runs in a process, which is killed.
        retries: How often a failed call is tried again. All tries are one evaluation. A returned NaN is final.
        asynchronous: Start a new design whenever any call ends, so that the result depends on their order. It is the
            default with `workers`, unless `vectorized`. False waits for each batch, and is repeatable.
        n_equalities: The number of constraints `h == 0`.
        repair: Takes one design as `fn` does, and returns a better one, which is evaluated and kept in its place. It
            runs in this process, and should be quick and repeatable. An exception in it ends the run.
        candidates: The only designs that exist, as a frame or in any form that `evaluate` takes.
        cache: False evaluates a repeated design again.
        noisy: Whether a repeated design gives other values. The default algorithm then sees to that. Nothing is cached.
        stochastic: If True, it is noisy, and `fn` gets `seed=` for its random draws: an int below 2**31, or one for
            each design if it is `vectorized`. Designs may share a seed, but none gets one twice.
        trust_checkpoint: True says that `fn` still gives a checkpoint's values, though it has been edited. Otherwise
            one stored design is then evaluated again, and a noisy problem is refused.
        fidelities: The cost of each level, in any unit, as in `{"coarse": 0.1, "fine": 2.0}`. `fn` gets the level as
            its second argument. The dearest is the truth, and the default decides when another is worth its cost.
        n_steps: If given, `fn` is a generator that yields its values after each of so many steps, such as epochs. The
            last are the truth. The default stops most designs early. The generator is closed after the step that was
            wanted, the last one too, so clean up in a `finally`.

    The other arguments are those of `Problem`.
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        lower: Any = None,
        upper: Any = None,
        n_obj: int | None = None,
        n_constraints: int = 0,
        vectorized: bool = False,
        executor: concurrent.futures.Executor | None = None,
        *,
        variables: Any = None,
        objectives: Any = None,
        n_equalities: int = 0,
        equality_tol: float = 1e-4,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        cache: bool = True,
        name: str | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        retries: int = 0,
        asynchronous: bool | None = None,
        repair: Callable[[Any], Any] | None = None,
        noisy: bool = False,
        stochastic: bool = False,
        limits: Any = None,
        allowed: Callable[[Any], Any] | None = None,
        candidates: Any = None,
        trust_checkpoint: bool = False,
        fidelities: Mapping[Any, float] | None = None,
        n_steps: int | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function of a design x, but got {fn!r}.")
        levels, shown = read_levels(fidelities, n_steps), ["design", *["fidelity"] * (fidelities is not None)]
        if stochastic:
            fault = f"With stochastic=True, fn is called as fn({', '.join(shown)}, seed=seed), which it does not take."
            cure = "Give it that argument; or pass noisy=True, if it makes its own random draws."
            _check_takes(fn, len(shown), {"seed": 0}, f"{fault} {cure}")
        elif fidelities is not None:
            _check_takes(fn, 2, {}, "With fidelities, fn is called as fn(design, fidelity). Give it that argument.")
        check_repair(repair)
        if repair is not None and candidates is not None:
            raise TypeError("repair would lead away from the candidates. Repair them beforehand, and leave it out.")
        if executor is not None and not isinstance(executor, concurrent.futures.Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, but got {executor!r}. "
                "For Dask, pass client.get_executor(pure=False)."
            )
        if timeout is not None:
            checks.number("timeout", timeout, 1e-3, 2e6)
        if asynchronous and workers is None:
            raise ValueError("asynchronous=True needs workers=, the number of calls to keep under way.")
        self.workers = None if workers is None else checks.count("workers", workers)
        self.timeout, self.retries = None if timeout is None else float(timeout), checks.count("retries", retries, 0)
        self.asynchronous = workers is not None and not vectorized if asynchronous is None else bool(asynchronous)
        space = make_space(lower, upper, integer, log_scale, variables)
        sizes = n_obj, n_constraints, n_equalities
        self.task = make_task(
            space, objectives, maximize, *sizes, equality_tol, limits, stochastic=stochastic, noisy=noisy
        ).with_sources(levels)
        self.restrictions = read_restrictions(self.task, allowed, candidates)
        self.fn, self.vectorized, self.executor = fn, bool(vectorized), executor
        self.cache, self.name, self.repair = bool(cache) and not self.task.noisy, name, repair
        self.trust_checkpoint = bool(trust_checkpoint)

    def evaluate(self, x: Any, *, key: Any = None) -> np.ndarray:
        """Return the objectives `(k, n_obj)`, with the arguments of `Problem.evaluate`. Failures get NaN."""
        words = evaluation_words(self.task, key)
        x = read_designs("x", self.task, x)[0]
        real = np.flatnonzero(~np.isnan(x).all(axis=1) | (self.task.space.variables is None))
        f, found = np.full((len(x), self.n_obj), np.nan), dict[int, Rows]()
        with Evaluator(self, Interrupts()) as evaluator:
            evaluator.run(x[real], seeds_at(words, "evaluate", range(len(real))), found)
        if evaluator.first_error is not None and not evaluator.has_worked:
            raise evaluator.first_error
        f[real[[*found]]] = joined_rows(self.task.widths, [*found.values()]).f
        return f
