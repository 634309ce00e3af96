"""Problems and algorithms as plain JSON, so that a file can say which run it belongs to."""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np

from jaxmoea.base.keys import key_as_words
from jaxmoea.base.pytree import REGISTRY, registered_name
from jaxmoea.core.task import Task
from jaxmoea.run.plan import Setup
from jaxmoea.variables.layout import Layout


def describe(value: Any) -> Any:
    """Return JSON for a `frozen` object. A function appears by its name alone."""
    if isinstance(value, Layout):
        return value.stored()
    if dataclasses.is_dataclass(value):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"class": registered_name(type(value)), **fields}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(name): describe(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value).tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)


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


def identify(task: Task, name: str | None, args: Any, setup: Setup, words: Any, **more: Any) -> dict[str, Any]:
    """Return all that must be equal for a call to continue a stored run. The budget and stop rules need not be."""
    return {
        "problem": {**describe(task), "name": describe(name), "args": digest(args), **more},
        "algorithm": describe(setup.plan.algorithm),
        "n_seeds": None if np.ndim(words) == 1 else len(words),
        "key": digest(np.asarray(words)),
        "initial": digest(setup.start),
        "history": setup.plan.history,
        "archive": setup.plan.archive,
    }


def difference(stored: Any, current: Any, path: str = "") -> str | None:
    """Say where two descriptions first differ. A field that only `current` has is newer than the file, and passes."""
    if isinstance(stored, dict) and isinstance(current, dict):
        names = sorted(stored, key=lambda name: name != "variables")  # Their bounds would differ too, and say less.
        found = (difference(stored[name], current.get(name), f"{path}.{name}") for name in names)
        return next((text for text in found if text), None)
    if stored == current:
        return None
    name = path.lstrip(".").replace(".space", "").removesuffix(".class")
    if name == "problem.variables":
        return "its variables differ in their names, order, kinds or options"
    if name.endswith(("key", "args", "initial")):
        return f"its {name} differs"
    return f"its {name} is {str(stored)[:80]}, not {str(current)[:80]}"
