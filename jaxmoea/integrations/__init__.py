"""Optuna and pymoo. Each is imported when it is first used."""

from typing import Any

from jaxmoea.integrations.optuna_pruning import should_prune
from jaxmoea.integrations.optuna_studies import from_optuna
from jaxmoea.integrations.pymoo_problems import from_pymoo

__all__ = ["OptunaSampler", "from_optuna", "from_pymoo", "should_prune"]


def __getattr__(name: str) -> Any:
    if name != "OptunaSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jaxmoea.integrations.optuna_sampler import OptunaSampler  # Its base class is Optuna's.

    return OptunaSampler
