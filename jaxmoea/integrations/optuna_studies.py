"""The space of an Optuna study, which only its trials show; and an optimiser that goes on from them."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.extras import need
from jaxmoea.base.text import listed
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.variables.choices import Choice, Ordered
from jaxmoea.variables.kind import Variable
from jaxmoea.variables.numeric import Integer, Real

_MOST_LEVELS, _MOST_WHOLE = 10_000, 2**50
"""A parameter with more levels than the first decides no other, and is no list. Past the second, integers are real."""


class Parameter(NamedTuple):
    """A distribution, and the levels of another parameter under which it is used, by their numbers."""

    distribution: Any
    parent: str | None = None
    under: tuple[int, ...] = ()


def is_categorical(distribution: Any) -> bool:
    """Return whether it lists its options."""
    return hasattr(distribution, "choices")


def n_levels(distribution: Any) -> float:
    """Return how many values it has."""
    own = distribution
    return (
        len(own.choices)
        if is_categorical(own)
        else math.inf
        if own.step is None
        else round((own.high - own.low) / own.step) + 1
    )


def level_of(distribution: Any, value: Any) -> int:
    """Return the number of a value among them; or of the nearest, if they went on past their bounds."""
    own = distribution
    return int(own.to_internal_repr(value)) if is_categorical(own) else round((value - own.low) / own.step)


def value_at(distribution: Any, level: int) -> Any:
    """Undo `level_of`."""
    own = distribution
    return own.choices[level] if is_categorical(own) else min(round(own.low + level * own.step, 12), own.high)


def number(low: Any, high: Any, log: bool, when: Any) -> Variable:
    """Return the variable for a range of floats, or of ints."""
    is_whole = isinstance(low, int) and max(-low, high) < _MOST_WHOLE
    return Integer(low, high, log=log, when=when) if is_whole else Real(float(low), float(high), log=log, when=when)


def latest(old: Any, new: Any) -> Any:
    """Optuna lets a parameter's bounds and step change, but not its kind, its scale or its options."""
    return new if type(old) is type(new) else old


def _joined(old: Any, new: Any) -> Any:
    if old == new or is_categorical(old) or type(old) is not type(new):
        return old
    step = {"step": new.step} if old.step == new.step and not new.log else {}
    low, high = min(old.low, new.low), max(old.high, new.high)
    is_on_steps = step.get("step") and math.isclose(n_steps := (high - low) / new.step, round(n_steps))
    return type(old)(low, high, log=old.log and new.log, **step if is_on_steps else {})


def _condition(name: str, parent: str, own: Any, trials: Sequence[Any]) -> tuple[int, ...]:
    """Return the levels of the parent under which a parameter is used, if they alone decide that.

    An untried option may be one. A number must decide by being large enough, or small enough.
    """
    used: Any
    unused: Any
    used, unused = (
        {level_of(own, t.params[parent]) if parent in t.params else None for t in trials if (name in t.params) == flag}
        for flag in (True, False)
    )
    if None in used or used & unused or not used:
        return ()
    levels, others = range(int(n_levels(own))), unused - {None}
    if is_categorical(own) or not others:
        return tuple(level for level in levels if level not in others)
    if min(used) > max(others):
        return tuple(level for level in levels if level > max(others))
    return tuple(level for level in levels if level < min(others)) if max(used) < min(others) else ()


def parameters(
    trials: Sequence[Any], complete: Sequence[Any], join_fn: Callable[[Any, Any], Any]
) -> dict[str, Parameter]:
    """Return all that any trial has. The `complete` ones show the conditions: others may have ended half way."""
    distributions: dict[str, Any] = {}
    for trial in trials:
        distributions |= {name: join_fn(distributions.get(name, own), own) for name, own in trial.distributions.items()}
    found: dict[str, Parameter] = {}
    for name, own in distributions.items():
        parents = {other: p.distribution for other, p in found.items() if n_levels(p.distribution) <= _MOST_LEVELS}
        order = sorted(parents, key=lambda other: (not is_categorical(parents[other]), n_levels(parents[other])))
        order = order if any(name not in trial.params for trial in complete) else []
        conditions = ((parent, _condition(name, parent, parents[parent], complete)) for parent in order)
        found[name] = Parameter(own, *next((pair for pair in conditions if pair[1]), (None, ())))
    return found


def _variable(found: dict[str, Parameter], name: str, values: Sequence[Any]) -> Variable:
    """Return a parameter in its own units. Where any of its `values` was enqueued off its steps, it has those too."""
    own, parent, under = found[name]
    when = None if parent is None else {parent: [value_at(found[parent].distribution, level) for level in under]}
    if is_categorical(own):
        return Choice([value for i, value in enumerate(own.choices) if level_of(own, value) == i], when=when)
    if own.step is None or (isinstance(own.low, int) and own.step == 1) or n_levels(own) > _MOST_LEVELS:
        return number(own.low, own.high, own.log, when)
    steps = [value_at(own, level) for level in range(int(n_levels(own)))]
    others = {value for value in values if not np.isclose(steps, value, rtol=1e-6, atol=0).any()}
    if others or isinstance(own.low, int):
        return Ordered(sorted({*steps, *others}), when=when)
    return Real(own.low, own.high, step=own.step, when=when)


def is_used(found: dict[str, Parameter], name: str, trial: Any) -> bool:
    """Return whether the conditions say that a trial has a use for a parameter."""
    _, parent, under = found[name]
    if parent is None or not is_used(found, parent, trial):
        return parent is None
    return parent not in trial.params or level_of(found[parent].distribution, trial.params[parent]) in under


def outcome(trial: Any, n_obj: int, constraints: Sequence[str]) -> list[float]:
    """Return a trial's objectives and constraints; NaN unless it is complete. A constraint that it lacks is met."""
    if trial.state.name != "COMPLETE":
        return [math.nan] * (n_obj + len(constraints))
    return [*trial.values, *(trial.constraints.get(name, 0.0) for name in constraints)]


def from_optuna(study: Any, *, max_evals: int, **options: Any) -> Optimizer:
    """Return an `Optimizer` with a study's space and directions, which has been told its finished trials.

    The objectives have the study's `metric_names`, or else are f0, f1 and so on. Each of its constraints is a limited
    output. Pruned trials are left out. A parameter that is used only under some values of a
    categorical or a stepped one gets that as its `when`.

    Args:
        study: A study with at least one complete trial.
        max_evals: The budget for new evaluations.
        options: Any of `Optimizer`'s, such as `key`, `algorithm` or `thresholds`.
    """
    if not isinstance(study, need("optuna", "optuna").Study):
        raise TypeError(f"study must be one of Optuna's, but got {study!r}.")
    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.name in ("COMPLETE", "FAIL")]
    complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
    if not (found := parameters(trials, complete, _joined)) or not complete:
        raise ValueError("study has no complete trial with parameters, so its space is unknown. Run one first.")
    variables = {name: _variable(found, name, [t.params[name] for t in trials if name in t.params]) for name in found}
    names = study.metric_names or [f"f{j}" for j in range(len(study.directions))]
    objectives = {name: direction.name for name, direction in zip(names, study.directions, strict=True)}
    constraints = [*dict.fromkeys(name for trial in complete for name in trial.constraints)]
    limits = dict.fromkeys(constraints, (None, 0))
    optimizer = Optimizer(variables=variables, objectives=objectives, limits=limits, max_evals=max_evals, **options)
    is_whole = np.array([all(name in t.params or not is_used(found, name, t) for name in found) for t in trials])
    if lost := [t.number for t, flag in zip(trials, is_whole, strict=True) if not flag and t.state.name == "COMPLETE"]:
        warnings.warn(
            f"The trials {listed(lost)} lack parameters, and no value of another one explains that. They are "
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
