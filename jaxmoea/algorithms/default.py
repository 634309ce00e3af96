"""The algorithm for a user who names none. `docs/quality.md` has the measurements behind each threshold."""

import warnings

from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.algorithms.adaptive.surrogate import with_surrogate
from jaxmoea.algorithms.bayesian.algorithm import Bayesian
from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.variables.space import Space

SMALL_BUDGET, MEDIUM_BUDGET = 200, 3000
FEW_VARIABLES, MANY_VARIABLES = 30, 200
_MANY_SUGGESTIONS = 10_000


def choose_algorithm(space: Space, max_evals: int) -> Algorithm:
    """Return the algorithm that suits a space and a budget. It reads only what is known while tracing."""
    is_large = checks.count("max_evals", max_evals) > MEDIUM_BUDGET
    # A third of what exceeds the medium budget, so that patience sets in with no step.
    patience = max(1 - MEDIUM_BUDGET / int(max_evals), 0) / 3
    if space.n_var > MANY_VARIABLES:  # A model learns little here, and costs much.
        return with_surrogate(Adaptive(patience=patience, n_initial=None if is_large else 20), 4, n_modelled=128)
    if is_large:
        return with_surrogate(Adaptive(patience=patience))
    if space.n_var > FEW_VARIABLES:
        return with_surrogate(Adaptive(n_offspring=4, patience=patience, n_initial=20), 40)
    if max_evals > SMALL_BUDGET:
        return Relay(Bayesian(), with_surrogate(Adaptive(n_offspring=1, patience=patience), 40), SMALL_BUDGET)
    return Bayesian()


def warn_if_slow(algorithm: Algorithm, n_seeds: int, max_evals: int) -> None:
    """Warn of a sweep whose Bayesian suggestions alone keep a CPU busy for minutes."""
    if isinstance(algorithm, Relay):
        max_evals, algorithm = min(max_evals, algorithm.n_first), algorithm.first
    if isinstance(algorithm, Bayesian) and n_seeds * max_evals > _MANY_SUGGESTIONS:
        warnings.warn(
            f"These {n_seeds} runs make {n_seeds * max_evals:,} Bayesian suggestions, as the default does for a small "
            "budget, and each takes some 10 ms. jm.with_surrogate(jm.Adaptive(n_initial=20)) is much quicker, and "
            "jm.NSGA2 the quickest. progress=True shows how far the sweep is.",
            stacklevel=4,
        )
