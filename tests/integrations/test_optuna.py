"""The sampler through `study.optimize`, under Optuna's own test cases; and an optimiser from a study."""

import pickle

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers

import jaxmoea as jm
from jaxmoea.integrations import OptunaSampler
from tests.support import RandomSearch

optuna.logging.set_verbosity(optuna.logging.ERROR)
slow = pytest.mark.slow


@slow
class TestOptunasCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: OptunaSampler(seed=0)


def objective(trial):
    x, y = trial.suggest_float("x", -2, 2), trial.suggest_float("y", 1e-3, 10, log=True)
    trial.set_constraint("wall", x - 0.7)
    if x < -1.5:
        raise optuna.TrialPruned
    return (x**2 + np.log(y) ** 2, -((x - 1) ** 2)) if y < 5 else (np.nan, 0)


def create(seed=0, **options):
    return optuna.create_study(
        directions=["minimize", "maximize"], sampler=OptunaSampler(seed=seed, n_trials=40), **options
    )


def share_on_the_front(trials):
    return np.mean(
        [-0.05 < t.params["x"] <= 0.7 and abs(np.log(t.params["y"])) < 0.3 for t in trials]
    )  # At random, 1%.


@slow
def test_it_finds_a_constrained_front_and_is_repeatable():
    studies = [create(seed) for seed in (0, 1, 2, 0)]
    for study in studies:
        study.optimize(objective, 45)
    assert np.median([share_on_the_front(study.trials[20:]) for study in studies[:3]]) > 0.5
    assert [t.params for t in studies[0].trials] == [t.params for t in studies[3].trials]


@slow
def test_a_stored_study_goes_on_in_threads_with_an_enqueued_trial(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path / 'study.db'}", "study_name": "own", "load_if_exists": True}
    (first := create(**options)).optimize(objective, 22)
    study = create(1, **options)
    study.sampler = pickle.loads(pickle.dumps(first.sampler))
    study.enqueue_trial({"x": 0.123})
    study.optimize(objective, 1)  # Under SQLite, two of Optuna's threads may both take a waiting trial.
    study.optimize(objective, 17, n_jobs=3)
    assert len({tuple(t.params.values()) for t in study.trials}) == 40 and study.trials[22].params["x"] == 0.123
    assert share_on_the_front(study.trials[23:]) > 0.35


def by_model(trial):
    if trial.suggest_categorical("model", ["flat", None, "deep"]) == "deep":
        return (trial.suggest_int("layers", 2, 20, step=2) - 14) ** 2 / 100 + abs(
            trial.suggest_float("drop", 0, 1, step=0.1) - 0.3
        )
    return 0.5 + trial.suggest_float("rate", 0, 1)


@slow
def test_one_objective_over_a_conditional_space():
    best = []
    for seed in range(3):
        study = optuna.create_study(
            sampler=OptunaSampler(seed=seed, n_trials=40, constraints_func=lambda t: [t.params.get("layers", 0) - 12])
        )
        study.optimize(by_model, 40)
        best.append(study.best_value)
    assert np.median(best) == pytest.approx(0.04)


def test_from_optuna_takes_the_space_the_directions_and_the_trials():
    def both(trial):
        trial.set_constraint("memory", trial.number - 20)
        return (by_model(trial), trial.number) if trial.number != 3 else (by_model(trial), np.nan)

    study = optuna.create_study(directions=["minimize", "maximize"], sampler=optuna.samplers.RandomSampler(0))
    with pytest.raises(ValueError, match="no complete trial"):
        jm.integrations.from_optuna(study, max_evals=9)
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.set_metric_names(["loss", "speed"])
    study.optimize(both, 30)
    lab = jm.integrations.from_optuna(study, max_evals=9, algorithm=jm.NSGA2(8))
    rows = lab.to_pandas()
    assert rows.trial.tolist() == [*range(30)] and (rows.status == "failed").tolist() == [i == 3 for i in range(30)]
    np.testing.assert_array_equal(rows.drop(index=3)[["loss", "speed"]], [t.values for t in study.trials if t.values])
    assert set(lab.result().to_pandas().trial) == {trial.number for trial in study.best_trials}
    for design in lab.ask(9):
        is_deep = design["model"] == "deep"
        assert (design["rate"] is None) == is_deep and (design["layers"] in range(2, 21, 2)) == is_deep


@pytest.fixture
def quick_search(monkeypatch):
    monkeypatch.setattr("jaxmoea.run.plan.choose_algorithm", lambda *_: RandomSearch(4))


def started(**options):
    return optuna.create_study(sampler=OptunaSampler(seed=0, n_startup_trials=2), **options)


def test_the_latest_range_and_step_are_searched(quick_search, monkeypatch):
    def between(low, high, end):
        return lambda t: (
            t.suggest_float("x", low, high)
            + t.suggest_float("y", 0, end, step=0.25)
            + t.suggest_int("z", 0, 9 * end, step=3)
        )

    (study := started()).optimize(between(0, 100, 1), 5)
    study.optimize(between(1, 2, 50), 1)
    monkeypatch.setattr(study.sampler, "sample_independent", None)
    study.optimize(between(1, 2, 50), 12)
    assert max(t.params["y"] for t in study.trials[6:]) > 1 and max(t.params["z"] for t in study.trials[6:]) > 9


def test_any_name_and_any_range_of_integers(quick_search):
    def objective(trial):
        trial.set_constraint("wall", -1)
        return (
            trial.suggest_float("f0", 0, 1)
            + trial.suggest_int("g0", 0, 2**62) / 2**62
            + trial.suggest_int("n", 0, 10**9, step=2) % 2
        )

    (study := started()).optimize(objective, 6)
    assert len({t.params["g0"] for t in study.trials}) == 6 and max(t.value for t in study.trials) < 2


def test_workers_with_samplers_of_their_own_repeat_no_running_trial(quick_search):
    storage, designs = optuna.storages.InMemoryStorage(), []
    workers = [started(storage=storage, study_name="own", load_if_exists=True) for _ in range(3)]
    space = {"x": optuna.distributions.FloatDistribution(0, 1), "y": optuna.distributions.IntDistribution(0, 99)}
    for _ in range(4):
        trials = [worker.ask(space) for worker in workers]
        for worker, trial in zip(workers, trials, strict=True):
            worker.tell(trial, trial.params["x"])
            designs.append(tuple(trial.params.values()))
    assert len(set(designs)) == 12


def test_one_sampler_tells_two_studies_of_one_name_apart(quick_search):
    sampler = OptunaSampler(seed=0, n_startup_trials=2)
    studies = [optuna.create_study(sampler=sampler, study_name="same") for _ in range(2)]
    for offset, study in zip((0, 10), studies, strict=True):
        study.optimize(lambda t, offset=offset: offset + t.suggest_float("x", 0, 1), 5)
    assert sampler._search._optimizer.evaluations().f[:, 0].tolist() == [t.value for t in studies[1].trials[:4]]


@slow
@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_others_suit_a_parameter_that_is_held():
    def valley(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return x + 5 * (y - x) ** 2

    misses = []
    for seed in range(3):
        (study := optuna.create_study(sampler=OptunaSampler(seed=seed))).optimize(valley, 20)
        study.sampler = optuna.samplers.PartialFixedSampler({"x": 0.8}, study.sampler)
        study.optimize(valley, 3)
        misses.append(min(abs(t.params["y"] - 0.8) for t in study.trials[20:]))
    assert np.median(misses) < 0.1  # With x free, y would be near 0.


def test_from_optuna_takes_conditions_on_a_count_and_values_off_their_steps():
    def network(trial):
        size = sum(trial.suggest_int(f"units_{i}", 8, 64, step=8) for i in range(trial.suggest_int("n_layers", 1, 3)))
        return size + trial.suggest_float("drop", 0, 1, step=0.1) + trial.suggest_categorical("width", [1, 2, 2])

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.enqueue_trial({"drop": 0.123, "units_0": 13})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(network, 30)
    lab = jm.integrations.from_optuna(study, max_evals=12, algorithm=RandomSearch(4))
    rows = lab.to_pandas()
    assert rows.f0.tolist() == [t.value for t in study.trials] and (rows["drop"][0], rows.units_0[0]) == (0.123, 13)
    for design in lab.ask(12):
        assert [design[f"units_{i}"] is not None for i in range(3)] == [i < design["n_layers"] for i in range(3)]
