"""The algorithm for a user who names none. `bench/README.md` has the measurements behind each threshold."""

import math
import warnings

from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.adaptive.climbing import Climbing
from jaxmoea.algorithms.adaptive.lenient import Lenient
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.algorithms.adaptive.scouting import LONG_RUN, Scouting
from jaxmoea.algorithms.adaptive.surrogate import with_surrogate
from jaxmoea.algorithms.adaptive.thinned import Thinned
from jaxmoea.algorithms.bayesian.algorithm import Bayesian
from jaxmoea.algorithms.gradients.algorithm import Gradients, Unhosted
from jaxmoea.algorithms.gradients.networks import FrontDescent
from jaxmoea.algorithms.paced import Paced
from jaxmoea.algorithms.resampling.algorithm import Resampling, with_resampling
from jaxmoea.algorithms.strategy.algorithm import FrontES
from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.task import Task

SMALL_BUDGET, MEDIUM_BUDGET = 200, 3000
FEW_VARIABLES, MANY_VARIABLES = 30, 200
_MOST_SCOUTED = 100  # Variables. A covariance takes their square in evaluations to learn.
_WIDE, _WIDE_PAST_TWO = 240, 160  # Members. With more than two objectives their survival costs much more.
_MANY_SUGGESTIONS = 10_000
_USUAL_BATCH, _GREATEST_BATCH, _MOST_ROUNDS = 20, 20_480, 5000
_LEAST_PAIRED, _MOST_NUMBERS, _ROUNDS_A_VARIABLE = 64, 2**26, 25  # For `FrontES`. The numbers are those of a batch.
_BAYESIAN_ROUNDS, _MOST_BAYESIAN = 16, 512  # So few rounds stay Bayesian past the small budget, up to this one.


def choose_algorithm(task: Task, max_evals: int, batch_size: int | None = None) -> Algorithm:
    """Return the algorithm that suits a problem, a budget and a batch. It reads only what is known while tracing."""
    max_evals = checks.count("max_evals", max_evals)
    given = None if batch_size is None else min(checks.count("batch_size", batch_size), max_evals)
    size = given or usual_batch(task, max_evals)
    if _suits_the_strategy(task, max_evals, given):
        algorithm: Algorithm = FrontES(batch_size=size)
    elif max_evals > MEDIUM_BUDGET * max(size / _USUAL_BATCH, 1):
        algorithm = _for_many_rounds(task, max_evals, size, given)
    else:
        algorithm = _for_few_rounds(task, max_evals, size, given)
    if given and algorithm.first_batch_size(task.space) > given:
        algorithm = Paced(algorithm, given)
    if not task.noisy:
        return algorithm
    return with_resampling(algorithm, n_remembered=max(512 if max_evals <= 500 else 2048, 2 * size))


def for_task(algorithm: Algorithm, task: Task) -> Algorithm:
    """Return a named algorithm as it is; but for `with_gradients()`, what suits the problem."""
    if not isinstance(algorithm, Unhosted):
        return algorithm
    space = task.space
    is_plain = space.n_obj > 1 and not (task.is_constrained or task.thresholds or any(space.integer))
    if is_plain and space.n_var > MANY_VARIABLES and (task.noisy or space.unbounded.all()):
        return FrontDescent(algorithm.optimizer, *[algorithm.n_walkers] * algorithm.has_own_walkers)
    hosted = Gradients(algorithm.host, algorithm.optimizer, algorithm.n_walkers, algorithm.n_steps)
    return with_resampling(hosted, n_remembered=2048 if space.n_var <= 1000 else 400) if task.noisy else hosted


def usual_batch(task: Task, max_evals: int) -> int:
    """Return the default's batch, where the user gives none. It doubles as the budget grows."""
    n_var = task.space.n_var
    if _suits_the_strategy(task, max_evals, None):
        wanted = (0.75 if task.noisy else 1.5) * max_evals**0.5  # A round has one seed, so noise calls for more rounds.
        return _doubled(2 * _LEAST_PAIRED, min(wanted, _MOST_NUMBERS / n_var))
    if max_evals > MEDIUM_BUDGET or n_var > MANY_VARIABLES:
        return _doubled(_USUAL_BATCH, min(max_evals / _MOST_ROUNDS, _GREATEST_BATCH))
    return 4 if n_var > FEW_VARIABLES else 1


def _doubled(size: int, least: float) -> int:
    return size << max(math.ceil(math.log2(least / size)), 0)


def _suits_the_strategy(task: Task, max_evals: int, given: int | None) -> bool:
    """It needs wide rounds. It is a local search, which `Adaptive` overtakes in many rounds for each variable."""
    space = task.space
    if space.n_var <= MANY_VARIABLES or space.n_obj == 1 or any(space.integer) or (given or math.inf) < _LEAST_PAIRED:
        return False
    return MEDIUM_BUDGET < max_evals <= _ROUNDS_A_VARIABLE * space.n_var * (given or _USUAL_BATCH)


def _for_few_rounds(task: Task, max_evals: int, size: int, given: int | None) -> Algorithm:
    n_var = task.space.n_var
    host = Adaptive(n_offspring=size, patience=0.0, n_initial=max(size, _USUAL_BATCH))
    if n_var > MANY_VARIABLES:
        return _lightly_modelled(host)
    if (n_var <= FEW_VARIABLES or task.levels) and max_evals <= SMALL_BUDGET:
        return Bayesian(batch_size=size, n_modelled=127 if size <= 32 else 255)
    if n_var <= FEW_VARIABLES and max_evals <= min(_BAYESIAN_ROUNDS * size, _MOST_BAYESIAN):
        return Bayesian(batch_size=size, n_modelled=255)
    if size > _USUAL_BATCH:
        algorithm = Climbing(host, 10 if size <= 8192 else 4, 512 if size <= 400 else 1024)
        return Lenient(algorithm) if task.is_constrained and max_evals > MEDIUM_BUDGET else algorithm
    if n_var > FEW_VARIABLES:
        return with_surrogate(host, 40)
    return Relay(Bayesian(batch_size=size), with_surrogate(Adaptive(n_offspring=size, patience=0.0), 40), SMALL_BUDGET)


def _lightly_modelled(host: Algorithm) -> Algorithm:
    """With many variables a model learns little, and costs much."""
    return with_surrogate(host, 4, n_modelled=128)


def _for_many_rounds(task: Task, max_evals: int, size: int, given: int | None) -> Algorithm:
    space, is_constrained = task.space, task.is_constrained
    # A third of what exceeds the few rounds, so that patience sets in with no step. A twin does its job better.
    patience = 0.0 if is_constrained else (1 - MEDIUM_BUDGET * max(size / _USUAL_BATCH, 1) / max_evals) / 3
    n_first = max(given or 0, Adaptive.pop_size)
    host = Adaptive(n_offspring=None if size == _USUAL_BATCH else size, patience=patience, n_initial=given and n_first)
    algorithm = _lightly_modelled(host) if space.n_var > MANY_VARIABLES else with_surrogate(host)
    has_valleys = space.n_var <= _MOST_SCOUTED and not space.unordered and not all(space.integer)
    # A scout's generation is a few batches, and it needs some fifty of those.
    scouts = has_valleys and size >= _USUAL_BATCH / 2 and (size <= _USUAL_BATCH or max_evals >= 1000 * size)
    if is_constrained:
        return Lenient(Scouting(algorithm) if scouts else algorithm)
    length = max_evals / (LONG_RUN * space.n_var)
    if not has_valleys or length <= 0.5:
        return algorithm
    # There are evaluations to spare, so more members find more valleys and fill the front more finely.
    wide = with_surrogate(Adaptive(_WIDE if space.n_obj <= 2 else _WIDE_PAST_TWO, size, patience / 2, n_first), 8)
    return Thinned(Scouting(wide) if scouts and length > 1.5 else wide, host.pop_size)


def warn_if_slow(algorithm: Algorithm, n_seeds: int, max_evals: int) -> None:
    """Warn of a sweep whose Bayesian suggestions alone keep a CPU busy for minutes."""
    while isinstance(algorithm, Resampling | Paced):
        algorithm = algorithm.host
    if isinstance(algorithm, Relay):
        max_evals, algorithm = min(max_evals, algorithm.n_first), algorithm.first
    if isinstance(algorithm, Bayesian) and n_seeds * max_evals > _MANY_SUGGESTIONS:
        warnings.warn(
            f"These {n_seeds} runs make {n_seeds * max_evals:,} Bayesian suggestions, as the default does for a small "
            "budget, and each takes some 10 ms. jm.with_surrogate(jm.Adaptive(n_initial=20)) is much quicker, and "
            "jm.NSGA2 the quickest. progress=True shows how far the sweep is.",
            stacklevel=4,
        )
