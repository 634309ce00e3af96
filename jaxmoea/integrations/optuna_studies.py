"""The space of an Optuna study, which only its trials show; and an optimiser that goes on from them."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.extras import need
from jaxmoea.base.text import listed
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.variables.choices import Choice, Ordered
from jaxmoea.variables.kind import Variable
from jaxmoea.variables.numeric import Integer, Real


class Parameter(NamedTuple):
    """A distribution that holds all that a parameter has had, and the options of another under which it is used."""

    distribution: Any
    parent: str | None = None
    under: tuple[int, ...] = ()

    def variable(self, parent_options: Sequence[Any], options: Sequence[Any] | None = None) -> Variable:
        """Return it as a variable. `options` stand in for its own."""
        own = self.distribution
        when = None if self.parent is None else {self.parent: [parent_options[i] for i in self.under]}
        if is_categorical(own):
            return Choice(own.choices if options is None else options, when=when)
        if not isinstance(own.low, int):
            return Real(own.low, own.high, log=own.log, step=own.step, when=when)
        if own.step > 1:
            return Ordered(range(own.low, own.high + 1, own.step), when=when)
        return Integer(own.low, own.high, log=own.log, when=when)


def is_categorical(distribution: Any) -> bool:
    """Return whether it lists its options."""
    return hasattr(distribution, "choices")


def index_of(trial: Any, name: str) -> int:
    """Return which option a trial has."""
    return int(trial.distributions[name].to_internal_repr(trial.params[name]))


def _joined(old: Any, new: Any) -> Any:
    """Optuna lets a parameter's bounds and step change, but not its kind, its scale or its options."""
    if old == new or is_categorical(old) or type(old) is not type(new):
        return old
    return type(old)(min(old.low, new.low), max(old.high, new.high), log=old.log and new.log)


def _condition(name: str, parent: str, n_options: int, trials: Sequence[Any]) -> tuple[int, ...]:
    """Return the options of the parent under which a parameter is used, if they alone decide that. Untried ones may."""
    used, unused = (
        {index_of(t, parent) if parent in t.params else None for t in trials if (name in t.params) == flag}
        for flag in (True, False)
    )
    return () if not unused or None in used or used & unused else tuple(i for i in range(n_options) if i not in unused)


def parameters(trials: Sequence[Any], complete: Sequence[Any]) -> dict[str, Parameter]:
    """Return all that any trial has. The `complete` ones show the conditions: others may have ended half way."""
    distributions: dict[str, Any] = {}
    for trial in trials:
        distributions |= {name: _joined(distributions.get(name, own), own) for name, own in trial.distributions.items()}
    found: dict[str, Parameter] = {}
    for name, own in distributions.items():
        parents = [(other, len(p.distribution.choices)) for other, p in found.items() if is_categorical(p.distribution)]
        parents = parents if any(name not in trial.params for trial in complete) else []
        conditions = ((parent, _condition(name, parent, count, complete)) for parent, count in parents)
        found[name] = Parameter(own, *next((pair for pair in conditions if pair[1]), (None, ())))
    return found


def is_used(found: dict[str, Parameter], name: str, trial: Any) -> bool:
    """Return whether the conditions say that a trial has a use for a parameter."""
    _, parent, under = found[name]
    return parent is None or (
        is_used(found, parent, trial) and (parent not in trial.params or index_of(trial, parent) in under)
    )


def outcome(trial: Any, n_obj: int, constraints: Sequence[str]) -> list[float]:
    """Return a trial's objectives and constraints; NaN unless it is complete. A constraint that it lacks is met."""
    if trial.state.name != "COMPLETE":
        return [math.nan] * (n_obj + len(constraints))
    return [*trial.values, *(trial.constraints.get(name, 0.0) for name in constraints)]


def from_optuna(study: Any, *, max_evals: int, **options: Any) -> Optimizer:
    """Return an `Optimizer` with a study's space and directions, which has been told its finished trials.

    The objectives have the study's `metric_names`, or else are f0, f1 and so on. Each of its constraints is a limited
    output. Failed and pruned trials count as failures. A parameter that is used only under some options of a
    categorical one gets that as its `when`.

    Args:
        study: A study with at least one complete trial.
        max_evals: The budget for new evaluations.
        options: Any of `Optimizer`'s, such as `key`, `algorithm` or `thresholds`.
    """
    if not isinstance(study, need("optuna", "optuna").Study):
        raise TypeError(f"study must be one of Optuna's, but got {study!r}.")
    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
    complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
    if not (found := parameters(trials, complete)) or not complete:
        raise ValueError("study has no complete trial with parameters, so its space is unknown. Run one first.")
    variables = {
        name: own.variable(found[own.parent].distribution.choices if own.parent else ()) for name, own in found.items()
    }
    names = study.metric_names or [f"f{j}" for j in range(len(study.directions))]
    objectives = {name: direction.name for name, direction in zip(names, study.directions, strict=True)}
    constraints = [*dict.fromkeys(name for trial in complete for name in trial.constraints)]
    limits = dict.fromkeys(constraints, (None, 0))
    optimizer = Optimizer(variables=variables, objectives=objectives, limits=limits, max_evals=max_evals, **options)
    is_whole = np.array([all(name in t.params or not is_used(found, name, t) for name in found) for t in trials])
    if lost := [t.number for t, flag in zip(trials, is_whole, strict=True) if not flag and t.state.name == "COMPLETE"]:
        warnings.warn(
            f"The trials {listed(lost)} lack parameters, and no option of a categorical one explains that. They are "
            "left out. OptunaSampler takes such a space.",
            stacklevel=2,
        )
    if kept := [trial for trial, flag in zip(trials, is_whole, strict=True) if flag]:
        values = (
            dict(zip([*names, *constraints], outcome(t, len(names), constraints), strict=True)) | {"trial": t.number}
            for t in kept
        )
        optimizer.add([{name: trial.params.get(name) for name in found} for trial in kept], [*values])
    return optimizer
