"""Giving up an Optuna trial that has several objectives. All that it takes is kept in the study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.extras import need
from jaxmoea.core.sources import steps_to_stop_at

_STEP = "jaxmoea:step:"
_LEAST_COMPLETE = 5
_LEAST_AGREEMENT = 0.4
"""A step's values foretell nothing, unless their ranks have so much correlation with those of the last."""


def curve(trial: Any) -> dict[int, list[float]]:
    """Return the values by step that a trial has given to `should_prune`, or to Optuna's own `report`."""
    ours = {int(key[len(_STEP) :]): own for key, own in trial.system_attrs.items() if key.startswith(_STEP)}
    return {step: [value] for step, value in trial.intermediate_values.items()} | ours


def stops(complete: Sequence[Any]) -> list[int]:
    """Return the steps at which trials are judged, as `n_steps` has them. The first trial with a curve decides."""
    steps = next(filter(None, (sorted(curve(trial)) for trial in complete)), [0])
    return [steps[count - 1] for count in steps_to_stop_at(len(steps))[:-1]]


def _at_best(now: float, then: np.ndarray, ends: np.ndarray) -> float:
    """Return the best end among the trials that were no better at this step, and the next better one."""
    agreements = np.sign(then[:, None] - then) * np.sign(ends[:, None] - ends)
    if not (then < now).any() or agreements.sum() <= _LEAST_AGREEMENT * abs(agreements).sum():
        return -np.inf
    return ends[then >= then[then < now].max()].min()


def should_prune(trial: Any, step: int, values: Any) -> bool:
    """Note a trial's objectives after a step, and return whether to give it up with `optuna.TrialPruned`.

    That is so if a complete trial beats the best end that its values promise, going by the curves of all complete ones.
    So it prunes little where curves cross. It judges after a 27th, a ninth and a third of the steps, once five trials
    are complete. `OptunaSampler` learns from the values.

    Args:
        trial: The trial that the objective was given.
        step: A number that rises with each call, such as the epoch.
        values: One for each of the study's directions, in their order.
    """
    optuna = need("optuna", "optuna")
    if not isinstance(trial, optuna.trial.BaseTrial):
        raise TypeError(f"trial must be the one that Optuna gave the objective, but got {trial!r}.")
    if not isinstance(trial, optuna.Trial):  # A finished one is being run again, in no study.
        return False
    signs = np.array([1 if own.name == "MINIMIZE" else -1 for own in trial.study.directions])
    step, now = checks.count("step", step, 0), checks.real_array("values", values).astype(float).ravel()
    if now.shape != signs.shape:
        raise ValueError(f"values must be {len(signs)} numbers, one for each direction of the study, but got {values}.")
    trial.storage.set_trial_system_attr(trial._trial_id, f"{_STEP}{step}", now.tolist())
    complete = trial.study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
    if step not in stops(complete):
        return False
    known = [(own[step], other.values) for other in complete if step in (own := curve(other))]
    if len(known) < _LEAST_COMPLETE:
        return False
    then, ends = np.transpose(np.array(known) * signs, (1, 2, 0))
    hope = np.array([*map(_at_best, now * signs, then, ends)])
    feasible = [own.values for own in complete if all(value <= 0 for value in own.constraints.values())]
    rivals = np.reshape(feasible, (-1, len(signs))) * signs
    return bool(((rivals <= hope).all(axis=1) & (rivals < hope).any(axis=1)).any())
