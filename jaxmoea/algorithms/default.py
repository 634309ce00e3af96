"""The algorithm for a user who names none. `docs/quality.md` has the measurements behind each threshold."""

from jaxmoea.algorithms.adaptive import Adaptive
from jaxmoea.algorithms.bayesian import Bayesian
from jaxmoea.algorithms.relay import Relay
from jaxmoea.algorithms.surrogate import with_surrogate
from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.variables.space import Space

SMALL_BUDGET, MEDIUM_BUDGET = 200, 5000
MOST_BAYESIAN_VARIABLES = 50


def choose_algorithm(space: Space, max_evals: int) -> Algorithm:
    """Return the algorithm that suits a space and a budget. It reads only what is known while tracing."""
    if checks.count("max_evals", max_evals) > MEDIUM_BUDGET:
        return with_surrogate(Adaptive())
    if space.n_var > MOST_BAYESIAN_VARIABLES:
        return with_surrogate(Adaptive(n_offspring=4, patience=0.0, n_initial=20), 40)
    if max_evals <= SMALL_BUDGET:
        return Bayesian()
    return Relay(Bayesian(), with_surrogate(Adaptive(n_offspring=1, patience=0.0), 40), SMALL_BUDGET)
