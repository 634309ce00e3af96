"""The algorithm for a user who names none. `docs/quality.md` has the measurements behind each threshold."""

from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.algorithms.adaptive.surrogate import with_surrogate
from jaxmoea.algorithms.bayesian.algorithm import Bayesian
from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.variables.space import Space

SMALL_BUDGET, MEDIUM_BUDGET = 200, 3000
FEW_VARIABLES, MANY_VARIABLES = 30, 200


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
