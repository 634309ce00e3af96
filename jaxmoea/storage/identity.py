"""Problems and algorithms as plain JSON, so that a file can say which run it belongs to."""

import collections
import dataclasses
import functools
import hashlib
import inspect
import types
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmoea.base.keys import key_as_words
from jaxmoea.base.pytree import REGISTRY, registered_name, replace
from jaxmoea.core.limits import bounds_of
from jaxmoea.core.names import Names
from jaxmoea.core.sources import stored_levels
from jaxmoea.core.task import Task, make_task
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Setup
from jaxmoea.variables.declaring import box_space
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.space import Space

_DEEPEST = 24


def _name(value: Any) -> str:
    return getattr(value, "__qualname__", type(value).__qualname__)


def _parts(value: Any) -> dict[Any, Any]:
    """Return what a function or an object holds, by name."""
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args, **value.keywords}
    if inspect.ismethod(value):
        return {"func": value.__func__, "self": value.__self__}
    if inspect.isfunction(value):
        named = inspect.getclosurevars(value)
        numbers = {name: item for name, item in named.globals.items() if isinstance(item, int | float)}
        constants = [item for item in value.__code__.co_consts if isinstance(item, int | float)]
        defaults = {"defaults": value.__defaults__, **(value.__kwdefaults__ or {})}
        return {"name": _name(value), "constants": constants, **defaults, **numbers, **named.nonlocals}
    if isinstance(value, dict | list | tuple):
        return value if isinstance(value, dict) else dict(enumerate(value))
    return {} if isinstance(value, type | types.ModuleType) else getattr(value, "__dict__", {})


def _settings(value: Any, seen: dict[int, Any], depth: int = 0) -> Any:
    """Return JSON for the plain values that a function or an object holds, such as the rate in `optax.adam(0.1)`."""
    if value is None or isinstance(value, int | float | str):
        return str(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
        return digest(value)
    if id(value) in seen or depth > _DEEPEST:
        return {}
    parts = _parts(inspect.unwrap(value)).items()
    return {str(k): _settings(v, seen | {id(value): value}, depth + 1) for k, v in parts if isinstance(k, int | str)}


def describe(value: Any, other_fn: Callable[[Any], Any] = _name) -> Any:
    """Return JSON for a `frozen` object. A function, or a foreign object, appears as `other_fn` gives it."""
    if isinstance(value, Layout):
        return value.stored(with_dropped=False)
    if dataclasses.is_dataclass(value):
        fields = {field.name: describe(getattr(value, field.name), other_fn) for field in dataclasses.fields(value)}
        return {"class": registered_name(type(value)), **fields}
    if isinstance(value, tuple | list):
        return [describe(item, other_fn) for item in value]
    if isinstance(value, dict):
        return {str(name): describe(item, other_fn) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value).tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return other_fn(value)


def rebuild(description: Any) -> Any:
    """Return the object that `describe` described. Only classes that this process has defined can be named."""
    if isinstance(description, list):
        return tuple(rebuild(item) for item in description)
    if not isinstance(description, dict):
        return description
    fields = {name: rebuild(item) for name, item in description.items() if name != "class"}
    if "class" not in description:
        return fields
    if description["class"] not in REGISTRY:
        name = str(description["class"]).removeprefix("user.")
        raise LookupError(f"The file needs the class {name}. Import the module that defines it first.")
    return REGISTRY[description["class"]](**fields)


def digest(tree: Any) -> str:
    """Return a hash of the names, shapes and values of a pytree's arrays. Their dtypes do not matter."""
    state = hashlib.sha256()
    for path, leaf in jax.tree_util.tree_leaves_with_path(tree):
        array = np.asarray(key_as_words(leaf))
        state.update(f"{jax.tree_util.keystr(path, simple=True, separator='/')}{array.shape}".encode())
        state.update(array.astype("<c16" if array.dtype.kind == "c" else "<f8").tobytes())
    return state.hexdigest()


def _start_digest(start: Start, layout: Layout) -> str:
    """Files of every version hold this hash, so it keeps the names and the order that the first one gave the arrays."""
    known = start.known
    if known is not None and known.x.ndim == 2:
        known = known._replace(x=layout.normalized(np.asarray(known.x)))
    values = known and (known.f, np.concatenate([known.g, known.outputs], axis=-1), known.h)
    return digest(collections.OrderedDict(x=(known or start).x, outputs=values))


def identify(setup: Setup, name: str | None, args: Any, words: Any, **more: Any) -> dict[str, Any]:
    """Return all that must be equal for a call to continue a stored run. The budget, stop rules and thresholds need
    not be.
    """
    algorithm, settings = (describe(setup.plan.algorithm, fn) for fn in (_name, lambda value: _settings(value, {})))
    return {
        "related": setup.plan.related and digest(setup.plan.related),
        "problem": {**describe(setup.task.with_thresholds()), "name": describe(name), "args": digest(args), **more},
        "algorithm": algorithm,
        **({} if settings == algorithm else {"settings": settings}),
        "n_seeds": None if np.ndim(words) == 1 else len(words),
        "key": digest(np.asarray(words)),
        "initial": _start_digest(setup.start, setup.task.space.layout),
        "history": setup.plan.history,
        "history_scale": setup.plan.history_scale,
        "history_designs": setup.plan.history_designs,
        "archive": setup.plan.archive,
    }


def stored_space(header: dict[str, Any], names: Names) -> Space:
    """Return the box in the identity of a run."""
    box = header["identity"]["problem"]["space"]
    return box_space(box["lower"], box["upper"], box["integer"], box["log_scale"], names.variables)


def stored_task(header: dict[str, Any], names: Names) -> Task:
    """Return the task in the identity of a black box's run. It has no thresholds."""
    problem = header["identity"]["problem"]
    space = stored_space(header, names)
    sizes = problem["space"]["n_obj"], problem["n_constraints"], problem["n_equalities"]
    noise: dict[str, Any] = {name: bool(problem.get(name)) for name in ("stochastic", "noisy")}
    task = make_task(space, None, problem["maximize"], *sizes, problem["equality_tol"], **noise)
    task = task.with_sources(stored_levels(problem.get("levels")), problem["space"].get("costs", []).count(0))
    own = problem.get("limits", {"columns": [], "signs": [], "values": None})
    limits = bounds_of([*zip(own["columns"], own["signs"], own["values"] or (), strict=True)])
    return replace(
        task, objectives=names.objectives, outputs=names.outputs, n_limited=len(names.outputs), limits=limits
    )


def difference(stored: Any, current: Any, path: str = "") -> str | None:
    """Say where two descriptions first differ. A field that only `current` has is newer than the file, and passes."""
    if isinstance(stored, dict) and isinstance(current, dict):
        names = sorted(stored, key=lambda name: name not in ("variables", "levels"))  # The space would say less.
        found = (difference(stored[name], current.get(name), f"{path}.{name}") for name in names)
        return next((text for text in found if text), None)
    if stored == current:
        return None
    if path.startswith(".settings") and isinstance(stored, list) and isinstance(current, list):
        return difference(dict(enumerate(stored)), dict(enumerate(current)), path)
    name = path.lstrip(".").replace(".space", "").removesuffix(".class").replace("settings", "algorithm", 1)
    if name == "problem.variables":
        return "its variables differ in their names, order, kinds or options"
    if name.startswith("problem.levels"):
        return "its fidelities or n_steps differ"
    if name.endswith(("key", "args", "initial", "related")):
        return f"its {name} differs"
    return f"its {name} is {str(stored)[:80]}, not {str(current)[:80]}"
