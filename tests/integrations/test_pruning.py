"""`should_prune`, and what the sampler makes of pruned trials."""

import numpy as np
import optuna
import pytest

import jaxmoea as jm
from jaxmoea.integrations import OptunaSampler, should_prune


def objective(trial, crosses=False):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 1)
    for step in range(27):
        height = (-1 if crosses and step < 20 else 1) * 4 * (y - 0.3) ** 2 + 1 - step / 26
        if should_prune(trial, step, values := (x + height, x - height)):
            trial.set_user_attr("step", step)
            raise optuna.TrialPruned
    return values


def study_of(sampler, n_trials, crosses=False, **options):
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler, **options)
    study.optimize(lambda trial: objective(trial, crosses), n_trials)
    return study


def test_it_prunes_the_hopeless_and_spares_the_front(tmp_path):
    study = study_of(optuna.samplers.RandomSampler(0), 60)
    whole = optuna.create_study(directions=study.directions)
    for trial in study.trials:
        whole.add_trial(optuna.create_trial(values=objective(optuna.trial.FixedTrial(trial.params))))
    pruned = {trial.number: trial.user_attrs["step"] for trial in study.trials if trial.state.name == "PRUNED"}
    assert len(pruned) > 20 and set(pruned.values()) <= {0, 2, 8} and min(pruned) >= 5
    assert pruned.keys().isdisjoint(trial.number for trial in whole.best_trials)
    stored = study_of(optuna.samplers.RandomSampler(0), 10, storage=f"sqlite:///{tmp_path / 'study.db'}")
    assert [trial.state for trial in stored.trials] == [trial.state for trial in study.trials[:10]]
    assert len(jm.integrations.from_optuna(study, max_evals=5).to_pandas()) == 60 - len(pruned)


def test_it_spares_the_best_where_curves_cross():
    trials = study_of(optuna.samplers.RandomSampler(0), 60, crosses=True).trials
    assert all(trial.state.name == "COMPLETE" for trial in trials if abs(trial.params["y"] - 0.3) < 0.1)


def test_bad_input():
    trial = optuna.create_study(directions=["minimize"] * 2).ask()
    for arguments, message in [
        ((trial, 0, [1]), "2 numbers"),
        ((trial, 0.5, [1, 2]), "step"),
        ((0, 0, [1, 2]), "trial"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            should_prune(*arguments)


@pytest.mark.slow
def test_the_sampler_finds_the_front_among_pruned_trials():
    trials = study_of(OptunaSampler(seed=0, n_trials=40, n_startup_trials=20), 40).trials
    assert sum(trial.state.name == "PRUNED" for trial in trials[:20]) > 2
    assert np.median([abs(trial.params["y"] - 0.3) for trial in trials[20:]]) < 0.03
