"""The default search as one of Optuna's samplers."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.extras import need
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.integrations.optuna_studies import Parameter, index_of, is_categorical, is_used, outcome, parameters

if TYPE_CHECKING:
    import optuna
else:
    optuna = need("optuna", "optuna")


class _Search:
    """An optimiser for one space, kept in step with the study's trials. An option is its index here."""

    def __init__(self, form: tuple[Any, ...], key: int, horizon: int, n_done: int) -> None:
        self.form, self.n_left = form, horizon - n_done
        _, self._found, directions, self._constraints, noisy = form
        n_options = {name: len(getattr(own.distribution, "choices", ())) for name, own in self._found.items()}
        variables = {
            name: own.variable(range(n_options.get(own.parent, 0)), range(n_options[name]))
            for name, own in self._found.items()
        }
        sizes = len(directions), len(self._constraints)
        maximize = [direction.name == "MAXIMIZE" for direction in directions]
        options = {"maximize": maximize, "key": key, "max_evals": self.n_left, "noisy": noisy}
        self._optimizer, self._n_obj = Optimizer(None, None, None, *sizes, variables=variables, **options), sizes[0]
        self._asked: dict[int, tuple[int, dict[str, Any]]] = {}
        self._known: set[int] = set()

    def _design(self, trial: Any) -> dict[str, Any]:
        """A parameter that the trial lacks, for a reason that is unknown, gets a value in its middle."""

        def value(name: str, own: Any) -> Any:
            if name in trial.params:
                return index_of(trial, name) if is_categorical(own) else trial.params[name]
            if is_categorical(own):
                return 0
            middle = (own.low * own.high) ** 0.5 if own.log else own.low / 2 + own.high / 2
            return middle if own.step is None else own.low + round((middle - own.low) / own.step) * own.step

        return {name: value(name, own.distribution) for name, own in self._found.items()}

    def learn(self, trials: Sequence[Any]) -> None:
        """Take in the finished trials that are new. One that did not run as it was asked is added as it did run."""
        added = []
        for trial in (trial for trial in trials if trial.number not in self._known):
            self._known.add(trial.number)
            design, values = self._design(trial), outcome(trial, self._n_obj, self._constraints)
            number, asked = self._asked.pop(trial.number, (None, {}))
            if asked and all(asked[name] == design[name] for name in design if is_used(self._found, name, trial)):
                self._optimizer.tell(None, [values[: self._n_obj]], [values[self._n_obj :]], ids=[number])
                continue
            if asked:
                self._optimizer.abandon([number])
            added.append((design, values))
        for design, values in added:
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._optimizer.add([design], [values[: self._n_obj]], [values[self._n_obj :]])
            except ValueError:  # An enqueued trial may lie between the steps.
                continue

    def suggest(self, trial: Any) -> dict[str, Any]:
        """Return values for the parameters that it expects to be used; none if every design has been tried."""
        self.n_left -= 1
        for design in self._optimizer.ask(1):
            self._asked[trial.number] = int(self._optimizer.pending_ids[-1]), design
            pairs = (
                (name, self._found[name].distribution, value) for name, value in design.items() if value is not None
            )
            return {name: own.choices[value] if is_categorical(own) else value for name, own, value in pairs}
        return {}


class OptunaSampler(optuna.samplers.BaseSampler):
    """Our default search, as a sampler for `optuna.create_study`. It takes one objective or several, and constraints.

    It learns the space from the trials, and all that it knows is in the study, so a stored one can go on. It searches
    all parameters together, also those that only some trials use. Failed and pruned trials count as failures, which it
    steers away from. It compiles for some seconds whenever the trials show a new parameter or condition.

    Args:
        seed: An int, for a repeatable study.
        n_trials: About how many trials the study will have in all. The search refines more as it nears that, and then
            plans for twice as many. Give it for a long study: it chooses the algorithm, as `max_evals` does.
        n_startup_trials: So many trials are drawn at random.
        noisy: Whether the same parameters give other values. Some trials then repeat earlier ones.
        constraints_func: As for Optuna's samplers. `trial.set_constraint` needs nothing here.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int = 100,
        n_startup_trials: int = 10,
        noisy: bool = False,
        constraints_func: Callable[[Any], Sequence[float]] | None = None,
    ) -> None:
        self._rng = np.random.default_rng(None if seed is None else checks.count("seed", seed, 0, 2**32 - 1))
        self._random = optuna.samplers.RandomSampler(seed)
        self._n_trials = checks.count("n_trials", n_trials)
        self._n_startup = checks.count("n_startup_trials", n_startup_trials)
        self._noisy, self._constraints_fn = bool(noisy), constraints_func
        self._search: _Search | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._random.reseed_rng()
        self._rng = np.random.default_rng()

    @staticmethod
    def _finished(study: Any) -> tuple[list[Any], list[Any], dict[str, Parameter]]:
        trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
        complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
        return trials, complete, parameters(trials, complete)

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        return {
            name: own.distribution for name, own in self._finished(study)[2].items() if not own.distribution.single()
        }

    def sample_relative(self, study: Any, trial: Any, search_space: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            trials, complete, found = self._finished(study)
            if len(trials) < self._n_startup or not complete or not search_space:
                return {name: self.sample_independent(study, trial, name, own) for name, own in search_space.items()}
            constraints = [*dict.fromkeys(name for own in complete for name in own.constraints)]
            form, search = (study.study_name, found, study.directions, constraints, self._noisy), self._search
            if search is None or search.form != form or not search.n_left:
                horizon = self._n_trials * 2 ** (max(trial.number, len(trials)) // self._n_trials).bit_length()
                search = self._search = _Search(form, int(self._rng.integers(2**31)), horizon, len(trials))
            search.learn(trials)
            return {name: value for name, value in search.suggest(trial).items() if name in search_space}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        return self._random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        if self._constraints_fn is not None:  # Optuna has no public way to store them on a trial that has ended.
            optuna.samplers._base._process_constraints_after_trial(self._constraints_fn, study, trial, state)
