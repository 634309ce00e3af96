"""Storing an `Inverse` or a `LearntFront`. The header has the pytree, with the name of an array for each leaf."""

from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import replace
from jaxmoea.core.names import Names
from jaxmoea.models.fronts import FrontModel
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import describe, rebuild
from jaxmoea.storage.results import names_in

KIND = "model"


def model_contents(model: FrontModel) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header entries and the arrays that stand for a model."""
    bare = replace(model, space=replace(model.space, variables=None))
    arrays = snapshot.named_leaves(KIND, jax.device_get(bare))
    names = jax.tree.unflatten(jax.tree.structure(bare), arrays)
    return {KIND: describe(names), "width": model.space.width, **Names(model.space.variables).stored()}, arrays


def stored_model(stored: snapshot.Stored) -> FrontModel:
    """Return the model in a file, with NumPy arrays."""
    try:
        model = jax.tree.map(stored.arrays.__getitem__, rebuild(stored.header[KIND]))
        n_obj = len(model.maximize)
        names = names_in(stored.path, stored.header, stored.header["width"], n_obj)
        model = replace(model, space=replace(model.space, variables=names.variables))
        jax.eval_shape(lambda own: (own._flat(np.ones(n_obj)), own.ideal + own.span), model)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise stored.damaged("its arrays do not make the model that its header describes") from None
    return model
