"""A run's options, as `minimize`, `sweep`, `compare` and `Optimizer` take them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax

from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm, check_algorithm
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.run.result import Result
from jaxmoea.run.rules import Rule, WallTime

_MOST_SNAPSHOTS = 46_340  # Its square fits into an int32.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """They are checked here as far as that needs no problem. `minimize` and `sweep` say what each means."""

    algorithm: Algorithm | None = None
    max_evals: int
    batch_size: int | None = None
    initial: Any = None
    related: Any = None
    stop: Any = None
    thresholds: Any = None
    history: int = 0
    history_scale: str = "linear"
    history_designs: bool = True
    archive: int = 0
    checkpoint: Any = None
    progress: bool | None = None
    callback: Callable[[Result], Any] | None = None
    callback_every: int | None = None
    devices: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if self.algorithm is not None:
            check_algorithm(self.algorithm)
            if self.batch_size is not None:
                raise _has_its_own_batch(self.algorithm, self.batch_size)
        checks.count("max_evals", self.max_evals, 0)
        checks.count("history", self.history, 0, _MOST_SNAPSHOTS)
        checks.choice("history_scale", self.history_scale, ("linear", "log"))
        checks.count("archive", self.archive, 0)
        for rule in self.rules:
            if not isinstance(rule, Rule | WallTime):
                raise TypeError(
                    f"stop must be a rule such as jm.stop.Stagnation(), or a list of rules, but got {self.stop!r}."
                )
            if jax.tree_util.all_leaves([rule]):
                raise TypeError(f"stop must be a pytree: put @jm.frozen above class {type(rule).__name__}.")
        if self.callback is None and self.callback_every is not None:
            raise TypeError("callback_every needs callback=, the function to call.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the result so far, but got {self.callback!r}.")
        checks.optional_counts(self, "batch_size", "callback_every")

    @property
    def rules(self) -> list[Any]:
        """The stop rules."""
        return [] if self.stop is None else list(self.stop) if isinstance(self.stop, list | tuple) else [self.stop]


def options_among(arguments: Mapping[str, Any]) -> Options:
    """Return the options among a call's arguments, as `locals()` gives them."""
    return Options(
        **{field.name: arguments[field.name] for field in dataclasses.fields(Options) if field.name in arguments}
    )


def _has_its_own_batch(algorithm: Algorithm, batch_size: int) -> ValueError:
    while isinstance(algorithm, Wrapper):
        algorithm = algorithm.host
    own = next(name for name in ("batch_size", "n_offspring", "pop_size") if hasattr(algorithm, name))
    return ValueError(
        f"batch_size only chooses the default algorithm, but you named one. Leave the algorithm out, or write "
        f"{type(algorithm).__name__}({own}={batch_size}) in place of batch_size=."
    )
