"""Ask and tell in NumPy, for evaluations that you run yourself."""

import time
import warnings
from typing import Any, Self

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.session import Session, design_keys
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.inputs import as_outputs, read_designs
from jaxmoea.core.task import Task, make_task
from jaxmoea.run.initial import Evaluated
from jaxmoea.run.plan import Setup, make_setup
from jaxmoea.run.result import Result, Status
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import KIND, Checkpoint
from jaxmoea.storage.identity import identify, rebuild
from jaxmoea.storage.journal import as_evaluated, stored_rows
from jaxmoea.storage.results import stored_result
from jaxmoea.variables.declaring import box_space, make_space
from jaxmoea.variables.layout import Layout

_ROUNDING = 0.01
"""With `ids=`, a told design may differ from the asked one by this share of each variable's range or value."""


def identify_external(task: Task, name: str | None, setup: Setup, words: np.ndarray, cache: bool) -> dict[str, Any]:
    """Return the identity of a run whose evaluations happen outside JAX."""
    return identify(task, name, None, setup, words, kind="black box", cache=cache)


class Optimizer:
    """An algorithm that you drive: `ask` for designs, evaluate them anywhere, and `tell` the values.

    It works in float64, whatever JAX's setting. A design that has been evaluated gets its stored value, and is neither
    asked for nor charged again.

    Args:
        algorithm: Any algorithm or wrapper; by default the one that `default_algorithm` gives.
        lower: The least value of each variable.
        upper: The greatest.
        n_obj: The number of objectives: 2, unless `objectives` names them.
        n_constraints: The number of constraints `g <= 0`.
        key: An int or a JAX key.
        max_evals: The budget.
        n_equalities: The number of constraints `h == 0`.
        cache: False asks for repeated designs again, as noisy objectives need.

    The other arguments are those of `Problem` and `minimize`.

    Examples:
        >>> import jaxmoea as jm
        >>> optimizer = Optimizer(jm.NSGA2(pop_size=8), [0], [2], n_obj=2, key=0, max_evals=20)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell(x, np.hstack([x**2, (x - 2) ** 2]))
        >>> int(optimizer.result().n_evals)
        20
    """

    def __init__(
        self,
        algorithm: Algorithm | None = None,
        lower: Any = None,
        upper: Any = None,
        n_obj: int | None = None,
        n_constraints: int = 0,
        *,
        variables: Any = None,
        objectives: Any = None,
        key: Any = 0,
        max_evals: int,
        n_equalities: int = 0,
        equality_tol: float = 1e-4,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        cache: bool = True,
        initial: Any = None,
        stop: Any = None,
        history: int = 0,
        archive: int = 0,
        name: str | None = None,
    ) -> None:
        space = make_space(lower, upper, integer, log_scale, variables)
        task = make_task(space, objectives, maximize, n_obj, n_constraints, n_equalities, equality_tol)
        setup = make_setup(
            task, algorithm, max_evals=max_evals, initial=initial, stop=stop, history=history, archive=archive
        )
        self._open(task, name, setup, np.asarray(as_words(key)), bool(cache))
        self._session.resume()

    def _open(self, task: Task, name: str | None, setup: Setup, words: np.ndarray, cache: bool) -> None:
        self._session = Session(task, setup, words, cache)
        self._identity = identify_external(task, name, setup, words, cache)
        self._ids_told: dict[bytes, int] = {}

    def _out_of_time(self) -> bool:
        return self._session.run is not None and time.monotonic() >= self._session.setup.deadline

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result().status` says why."""
        return not self._session.pending or self._out_of_time()

    @property
    def pending_ids(self) -> np.ndarray:
        """The id of each row that `ask` returns now. Ids count from 0 and are never used twice."""
        return np.array(list(self._session.pending), np.int64)

    def ask(self) -> Any:
        """Return the designs that wait for a value: `(k, n_var)`, or a list with `variables`.

        New ones come only once all of these are told.
        """
        x, variables = self._session.designs(self._session.pending), self._session.task.space.variables
        return x if variables is None else variables.each(x)

    def tell(self, x: Any, f: Any, g: Any = None, h: Any = None, *, ids: Any = None) -> None:
        """Give the values of any of the asked rows, in any order. NaN marks a failed evaluation.

        A row that was told before is passed over. If any row is wrong, all are refused and nothing changes.

        Args:
            x: The designs, exactly as they were asked. With `ids`, they may be rounded, or None.
            f: The objectives, `(k, n_obj)`, in your own signs. With `objectives`, also dicts by name, or a frame.
            g: The inequality constraints, if there are any.
            h: The equality constraints, if there are any.
            ids: The rows' `pending_ids`, for rows that repeat or have been through a text file.
        """
        session = self._session
        designs = None if x is None and ids is not None else read_designs("x", session.task, x)[0]
        rows = self._match_designs(designs) if ids is None else self._match_ids(ids, designs)
        values = np.hstack(as_outputs(session.task, len(rows), f, g, h))
        first = {i: row for row, i in reversed(list(enumerate(rows))) if i in session.pending}
        if first:
            self._ids_told.update(zip(design_keys(session.designs(first)), first, strict=True))
            session.accept(list(first), values[list(first.values())])
        repeats = ((i, values[row]) for row, i in enumerate(rows) if first.get(i) != row)
        changed = [i for i, v in repeats if not np.array_equal(session.rows[i][-len(v) :], v, equal_nan=True)]
        if changed:
            warnings.warn(f"Ids {changed[:10]} were told again with other values. The first are kept.", stacklevel=2)

    def _match_designs(self, designs: Any) -> list[int]:
        waiting: dict[bytes, list[int]] = {}
        pending = self._session.pending
        for evaluation_id, key in zip(pending, design_keys(self._session.designs(pending)), strict=True):
            waiting.setdefault(key, []).append(evaluation_id)
        rows = []
        for number, key in enumerate(design_keys(designs)):
            if copies := waiting.get(key):
                rows.append(copies.pop(0) if len(copies) > 1 else copies[0])
            elif key in self._ids_told:
                rows.append(self._ids_told[key])
            else:
                raise ValueError(
                    f"Row {number} of x was never asked for, so nothing was told. If x has been rounded, as by float32 "
                    "or a text file, pass ids= from optimizer.pending_ids. Known points of your own go in initial=."
                )
        return rows

    def _match_ids(self, ids: Any, designs: Any) -> list[int]:
        session, space = self._session, self._session.task.space
        (lower, upper), listed = space.bounds, space.layout.listed
        numbers = checks.as_rows("ids", ids, 1, None if designs is None else len(designs))[:, 0].tolist()
        for row, number in enumerate(numbers):
            asked = session.designs([number])[0] if number in session.pending else session.rows.get(number)
            if asked is None:
                raise ValueError(
                    f"ids holds {number:g}, which was never asked for. Take ids from optimizer.pending_ids."
                )
            asked = asked[: space.width]
            slack = np.where(listed, 0, _ROUNDING * np.maximum(upper / 2 - lower / 2, abs(asked) / 2) * 2)
            if designs is not None and not (abs(designs[row] - asked) <= slack).all():
                raise ValueError(
                    f"Row {row} of x is not the design with the id {number:g}. Keep ids in the order of x."
                )
        return [int(number) for number in numbers]

    def result(self) -> Result:
        """Return the result so far, with NumPy arrays. It includes every row told, and changes nothing."""
        return self._session.result(Status.STOPPED if self._out_of_time() else Status.INTERRUPTED)

    def evaluations(self) -> Evaluated:
        """Return every row told so far, in the order of their ids."""
        return as_evaluated(self._session.rows, self._session.columns, self._session.task.names)

    def save(self, path: snapshot.PathLike) -> None:
        """Store the optimiser, with all its evaluations, in one file. It replaces only a file of this same run."""
        checkpoint = Checkpoint(snapshot.as_path("path", path), self._identity, self._session.setup.plan)
        if checkpoint.stored is not None and (
            lost := stored_rows(checkpoint.stored).keys() - self._session.rows.keys()
        ):
            raise ValueError(
                f"{checkpoint.path} holds {len(lost)} evaluations that this optimiser lacks. It was left as it is. "
                "Continue from it with Optimizer.load, or use another path."
            )
        self._session.write(checkpoint, with_rows=True)

    @classmethod
    def load(cls, path: snapshot.PathLike, *, max_evals: int | None = None, variables: Any = None) -> Self:
        """Return the optimiser that `save` stored, or that a black box's checkpoint holds. `WallTime` is not stored.

        Args:
            path: The file.
            max_evals: A new budget, at least what has been spent.
            variables: The same variables again, to get back options and containers of which a file holds only names.
        """
        stored = snapshot.read(snapshot.as_path("path", path))
        if stored.header.get("kind") != KIND or "columns" not in stored.header:
            raise ValueError(
                f"{stored.path} was not made by Optimizer.save or a black box. Use jm.load for its result."
            )
        optimizer, result = object.__new__(cls), stored_result(stored)
        layout = _stored_variables(stored, result._names.variables, variables)
        try:
            optimizer._open(*_stored_call(stored, result, max_evals, layout))
        except (KeyError, TypeError, AttributeError) as error:
            raise stored.damaged(f"its header is not that of an optimiser ({error!r})") from None
        session = optimizer._session
        session.restore(Checkpoint(stored.path, optimizer._identity, session.setup.plan), stored_rows(stored))
        session.resume()
        optimizer._ids_told = dict(zip(design_keys(optimizer.evaluations().x), sorted(session.rows), strict=True))
        return optimizer


def _stored_variables(stored: snapshot.Stored, held: Layout | None, variables: Any) -> Layout | None:
    if variables is None:
        if held is not None and held.objects:
            warnings.warn(
                f"{stored.path} holds only the names of options such as {held.objects[0]}, so designs have text in "
                "their place. To get the objects, use Optimizer.load(path, variables=).",
                stacklevel=3,
            )
        return held
    given = make_space(None, None, False, False, variables).layout
    if held is None or given.stored() != held.stored():
        raise ValueError(f"variables are not those that {stored.path} was made with. Give the same, or leave them out.")
    return given


def _stored_call(
    stored: snapshot.Stored, result: Result, max_evals: int | None, layout: Layout | None
) -> tuple[Any, ...]:
    """Return the arguments of `_open` from a file. Its sizes must be borne out by the arrays that it holds."""
    identity, columns = stored.header["identity"], stored.header["columns"]
    problem, box = identity["problem"], identity["problem"]["space"]
    algorithm = rebuild(identity["algorithm"])
    declared = [
        box["n_obj"],
        problem["n_constraints"],
        problem["n_equalities"],
        identity["history"],
        identity["archive"],
    ]
    held = [result.f.shape[-1], result.g.shape[-1], result.h.shape[-1]]
    held += [0 if part is None else len(part.mask) for part in (result.history, result.archive)]
    if declared != held or columns[1:] != held[:3] or algorithm.pop_size > stored.path.stat().st_size:
        raise stored.damaged("the sizes in its header are not those of its arrays")
    space = box_space(box["lower"], box["upper"], box["integer"], box["log_scale"], layout)
    task = make_task(space, None, problem["maximize"], box["n_obj"], columns[2], columns[3], problem["equality_tol"])
    task = replace(task, objectives=result._names.objectives)
    initial: Any = stored.arrays["start/x"]
    if "start/values" in stored.arrays:
        initial = Evaluated(initial, *np.split(stored.arrays["start/values"], np.cumsum(columns[1:3]), axis=1))
    setup = make_setup(
        task,
        algorithm,
        max_evals=stored.header["max_evals"] if max_evals is None else max_evals,
        initial=initial,
        stop=rebuild(stored.header["stop"]),
        history=identity["history"],
        archive=identity["archive"],
    )
    return task, problem["name"], setup, stored.arrays["start/words"], problem["cache"]
