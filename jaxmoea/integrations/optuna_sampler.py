"""The default search as one of Optuna's samplers."""

import contextlib
import math
import threading
import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.extras import need
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.core.sources import FIDELITY
from jaxmoea.integrations.optuna_pruning import curve, stops
from jaxmoea.integrations.optuna_studies import (
    Parameter,
    is_categorical,
    is_used,
    latest,
    level_of,
    n_levels,
    number,
    outcome,
    parameters,
    value_at,
)
from jaxmoea.variables.choices import Choice
from jaxmoea.variables.kind import Variable

if TYPE_CHECKING:
    import optuna
else:
    optuna = need("optuna", "optuna")


def _is_by_level(own: Any) -> bool:
    return n_levels(own) < math.inf and not getattr(own, "log", False)


def _code(own: Any, value: Any) -> Any:
    """Return a parameter's value as the search has it: the number of its level, unless it is real or on a log scale."""
    return level_of(own, value) if _is_by_level(own) else value


def _value(own: Any, code: Any) -> Any:
    """Undo `_code`."""
    if _is_by_level(own):
        return value_at(own, max(round(code), 0))
    return min(max(round(code), own.low), own.high) if isinstance(own.low, int) else code


def _variable(found: dict[str, Parameter], labels: dict[str, str], name: str) -> Variable:
    own, parent, under = found[name]
    when = None
    if parent is not None:
        theirs = found[parent].distribution
        when = {labels[parent]: [_code(theirs, value_at(theirs, level)) for level in under]}
    if is_categorical(own):
        return Choice(sorted({level_of(own, value) for value in own.choices}), when=when)
    return (
        number(0, int(n_levels(own)) - 1, False, when)
        if _is_by_level(own)
        else number(own.low, own.high, own.log, when)
    )


class _Search:
    """An optimiser for one space, kept in step with the study's trials. Its variables have names of its own."""

    def __init__(self, form: tuple[Any, ...], key: int, horizon: int, n_done: int) -> None:
        self.form, self.n_left = form, horizon - n_done
        self._found, directions, self._constraints, noisy, self._stops = form
        self._labels = {name: f"p{j}" for j, name in enumerate(self._found)}
        variables = {label: _variable(self._found, self._labels, name) for name, label in self._labels.items()}
        self._objectives, self._n_obj = {f"f{j}": own.name for j, own in enumerate(directions)}, len(directions)
        options = {"objectives": self._objectives, "key": key, "max_evals": self.n_left, "noisy": noisy}
        # Each step takes a whole trial, so none is ever asked for. Their costs only put them in order.
        costs = {step: 9 + j for j, step in enumerate([*self._stops, "last"])} if self._stops else None
        self._optimizer = Optimizer(
            variables=variables, n_constraints=len(self._constraints), fidelities=costs, **options
        )
        self._asked: dict[int, tuple[int, dict[str, Any]]] = {}
        self._known: dict[int, Any] = {}

    def is_of(self, trials: Sequence[Any]) -> bool:
        """Return whether the finished trials that it knows are among these, and not another study's."""
        starts = {trial.number: (trial.datetime_start, trial.datetime_complete) for trial in trials}
        return self._known.items() <= starts.items()

    def _design(self, trial: Any) -> dict[str, Any]:
        """A parameter that the trial lacks, for a reason that is unknown, gets a value in its middle."""

        def code(name: str, own: Any) -> Any:
            if name in trial.params:
                return _code(own, trial.params[name])
            if _is_by_level(own):
                return 0 if is_categorical(own) else int(n_levels(own)) // 2
            return _value(own, (own.low * own.high) ** 0.5 if own.log else own.low / 2 + own.high / 2)

        return {self._labels[name]: code(name, own.distribution) for name, own in self._found.items()}

    def learn(self, trials: Sequence[Any], running: Sequence[Any]) -> None:
        """Take in the finished trials that are new, and those that other samplers have under way.

        One that did not run as it was asked is added as it did run. So are its values at each stop.
        """
        added = []
        for trial in (trial for trial in trials if trial.number not in self._known):
            self._known[trial.number] = trial.datetime_start, trial.datetime_complete
            design, values = self._design(trial), outcome(trial, self._n_obj, self._constraints)
            number, asked = self._asked.pop(trial.number, (None, {}))
            used = (label for name, label in self._labels.items() if is_used(self._found, name, trial))
            is_pruned, steps, blanks = trial.state.name == "PRUNED", curve(trial), [math.nan] * len(self._constraints)
            added += [(design, [*steps[step], *blanks], {FIDELITY: step}) for step in self._stops if step in steps]
            if asked and not is_pruned and all(asked[label] == design[label] for label in used):
                self._optimizer.tell(None, [values[: self._n_obj]], [values[self._n_obj :]], ids=[number])
                continue
            if asked:
                self._optimizer.abandon([number])
            added += [(design, values, {})] * (not is_pruned)
        with warnings.catch_warnings(action="ignore"):  # Of trials outside the present ranges.
            for design, values, level in added:
                named = dict(zip(self._objectives, values, strict=False))
                self._optimizer.add([design], [named | level], [values[self._n_obj :]])
        for trial in (trial for trial in running if trial.params and trial.number not in self._asked):
            if self.n_left > 1 and (number := self._optimizer._reserve(design := self._design(trial))) is not None:
                self._asked[trial.number], self.n_left = (number, design), self.n_left - 1

    def _ask(self, held: dict[str, Any]) -> list[dict[str, Any]]:
        own = {name: self._found[name] for name in held}
        fixed = {self._labels[n]: _code(p.distribution, held[n]) for n, p in own.items() if p.parent is None}
        with contextlib.suppress(ValueError):  # Optuna lets a value be fixed outside its range.
            return self._optimizer.ask(1, fixed=fixed or None)
        return self._optimizer.ask(1)

    def suggest(self, trial: Any, held: dict[str, Any]) -> dict[str, Any]:
        """Return values for the parameters that it expects to be used; none if every design has been tried."""
        self.n_left -= 1
        for design in self._ask(held):
            self._asked[trial.number] = int(self._optimizer.pending_ids[-1]), design
            codes = ((name, own.distribution, design[self._labels[name]]) for name, own in self._found.items())
            return {name: _value(own, code) for name, own, code in codes if code is not None}
        return {}


class OptunaSampler(optuna.samplers.BaseSampler):
    """Our default search, as a sampler for `optuna.create_study`. It takes one objective or several, and constraints.

    It learns the space from the trials, and all that it knows is in the study, so a stored one can go on. It searches
    all parameters together, also those that only some trials use. It steers away from failed trials. Of a pruned one
    it learns the values that were given to `should_prune` or `trial.report`, as far as they prove to foretell the last.
    It compiles for some seconds whenever the trials show a new parameter or condition.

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
        self._stream = int(self._rng.integers(2**31))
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
        self._rng = np.random.default_rng()
        self._stream = int(self._rng.integers(2**31))

    @staticmethod
    def _finished(study: Any) -> tuple[list[Any], list[Any], dict[str, Parameter]]:
        trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
        complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
        return trials, complete, parameters(trials, complete, latest)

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
            form, search = (found, study.directions, constraints, self._noisy, stops(complete)), self._search
            if search is None or search.form != form or not search.n_left or not search.is_of(trials):
                horizon = self._n_trials * 2 ** (max(trial.number, len(trials)) // self._n_trials).bit_length()
                search = self._search = _Search(form, int(self._rng.integers(2**31)), horizon, len(trials))
            running = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.RUNNING])
            search.learn(trials, [own for own in running if own.number != trial.number])
            suggested = search.suggest(trial, _held(study, trial, found, search_space))
            return {name: value for name, value in suggested.items() if name in search_space}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        # The draw follows from the trial's number, so that workers with one seed do not repeat each other.
        seed = np.random.SeedSequence([self._stream, trial.number + 1, zlib.crc32(param_name.encode())]).generate_state(
            1
        )
        sampler = optuna.samplers.RandomSampler(int(seed[0]))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        if self._constraints_fn is not None and state.name in ("COMPLETE", "PRUNED"):
            live = optuna.trial.Trial(study, trial._trial_id)
            for j, value in enumerate(self._constraints_fn(trial)):
                live.set_constraint(str(j), value)


def _held(study: Any, trial: Any, found: dict[str, Parameter], search_space: dict[str, Any]) -> dict[str, Any]:
    """Return the values that are not ours to choose: those that were enqueued, and those of a `PartialFixedSampler`."""
    given = trial.system_attrs.get("fixed_params", {})
    taken = {
        name: own.distribution
        for name, own in found.items()
        if name not in search_space and not own.distribution.single()
    }
    held = {name: study.sampler.sample_independent(study, trial, name, own) for name, own in taken.items()}
    return held | {name: value for name, value in given.items() if name in found}
