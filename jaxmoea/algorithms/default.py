"""The algorithm for a user who names none. `docs/quality.md` has the measurements behind each threshold."""

import warnings

from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.adaptive.lenient import Lenient
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.algorithms.adaptive.scouting import LONG_RUN, Scouting
from jaxmoea.algorithms.adaptive.surrogate import with_surrogate
from jaxmoea.algorithms.adaptive.thinned import Thinned
from jaxmoea.algorithms.bayesian.algorithm import Bayesian
from jaxmoea.algorithms.resampling.algorithm import Resampling, with_resampling
from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.task import Task

SMALL_BUDGET, MEDIUM_BUDGET = 200, 3000
FEW_VARIABLES, MANY_VARIABLES = 30, 200
_MOST_SCOUTED = 100  # Variables. A covariance takes their square in evaluations to learn.
_WIDE, _WIDE_PAST_TWO = 240, 160  # Members. With more than two objectives their survival costs much more.
_MANY_SUGGESTIONS = 10_000


def choose_algorithm(task: Task, max_evals: int) -> Algorithm:
    """Return the algorithm that suits a problem and a budget. It reads only what is known while tracing."""
    algorithm = _for_exact_values(task, max_evals := checks.count("max_evals", max_evals))
    return with_resampling(algorithm, n_remembered=512 if max_evals <= 500 else 2048) if task.noisy else algorithm


def _for_exact_values(task: Task, max_evals: int) -> Algorithm:
    if max_evals > MEDIUM_BUDGET:
        return _for_thousands(task, max_evals)
    if task.space.n_var > MANY_VARIABLES:
        return _lightly_modelled(Adaptive(patience=0.0, n_initial=20))
    if task.space.n_var > FEW_VARIABLES:
        return with_surrogate(Adaptive(n_offspring=4, patience=0.0, n_initial=20), 40)
    if max_evals > SMALL_BUDGET:
        return Relay(Bayesian(), with_surrogate(Adaptive(n_offspring=1, patience=0.0), 40), SMALL_BUDGET)
    return Bayesian()


def _lightly_modelled(host: Algorithm) -> Algorithm:
    """With many variables a model learns little, and costs much."""
    return with_surrogate(host, 4, n_modelled=128)


def _for_thousands(task: Task, max_evals: int) -> Algorithm:
    space, is_constrained = task.space, task.is_constrained
    # A third of what exceeds the medium budget, so that patience sets in with no step. A twin does its job better.
    patience = 0.0 if is_constrained else (1 - MEDIUM_BUDGET / max_evals) / 3
    host = Adaptive(patience=patience)
    algorithm = _lightly_modelled(host) if space.n_var > MANY_VARIABLES else with_surrogate(host)
    has_valleys = space.n_var <= _MOST_SCOUTED and not space.unordered and not all(space.integer)
    if is_constrained:
        return Lenient(Scouting(algorithm) if has_valleys else algorithm)
    length = max_evals / (LONG_RUN * space.n_var)
    if not has_valleys or length <= 0.5:
        return algorithm
    # There are evaluations to spare, so more members find more valleys and fill the front more finely.
    size = _WIDE if space.n_obj <= 2 else _WIDE_PAST_TWO
    wide = with_surrogate(Adaptive(size, n_offspring=20, patience=patience / 2, n_initial=host.pop_size), 8)
    return Thinned(Scouting(wide) if length > 1.5 else wide, host.pop_size)


def warn_if_slow(algorithm: Algorithm, n_seeds: int, max_evals: int) -> None:
    """Warn of a sweep whose Bayesian suggestions alone keep a CPU busy for minutes."""
    algorithm = algorithm.host if isinstance(algorithm, Resampling) else algorithm
    if isinstance(algorithm, Relay):
        max_evals, algorithm = min(max_evals, algorithm.n_first), algorithm.first
    if isinstance(algorithm, Bayesian) and n_seeds * max_evals > _MANY_SUGGESTIONS:
        warnings.warn(
            f"These {n_seeds} runs make {n_seeds * max_evals:,} Bayesian suggestions, as the default does for a small "
            "budget, and each takes some 10 ms. jm.with_surrogate(jm.Adaptive(n_initial=20)) is much quicker, and "
            "jm.NSGA2 the quickest. progress=True shows how far the sweep is.",
            stacklevel=4,
        )
