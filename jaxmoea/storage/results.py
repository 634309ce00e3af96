"""Storing a `Result`."""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import replace
from jaxmoea.core.names import Names, stored_names
from jaxmoea.run.evaluations import Evaluations, as_box, box_of, name_of
from jaxmoea.run.result import History, Result, Solutions, names_of, record_of, recorded_of, with_evaluations
from jaxmoea.run.status import Status
from jaxmoea.storage import snapshot

_OPTIONAL = ("f_error", "n_repeats", "_limits", "_thresholds", "_records", "seconds", "cost", "_in_full")
_BY_ROW = {"violation", "front_mask", "n_repeats", "seconds", "cost"}


def result_contents(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header entries and the arrays that stand for a result."""
    arrays = snapshot.named_leaves("result", result)
    return {"maximize": list(result.maximize), "result_arrays": sorted(arrays), **names_of(result).stored()}, arrays


def whole_contents(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return `result_contents`, with those of its evaluations."""
    header, arrays = result_contents(jax.device_get(result))
    if isinstance(record := record_of(result), Evaluations):
        texts, codes = np.unique(record.reason.astype(str), return_inverse=True)
        header["record_reasons"] = texts.tolist()
        header["record_box"], header["record_name"] = box_of(record), name_of(record)
        header["record_values"] = [[place, own] for place, own in enumerate(recorded_of(record).flat) if own]
        arrays |= snapshot.named_leaves(
            "record", replace(record, reason=codes.reshape(record.reason.shape), _records=None)
        )
    return header, arrays


def names_in(path: Path, header: dict[str, Any], width: int, n_obj: int) -> Names:
    """Return the names in a file's header, which must fit so many columns of x and f."""
    try:
        return stored_names(header["variables"], header["objectives"], header["outputs"], width, n_obj)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise snapshot.damaged(path, "the names in its header do not fit its columns") from None


def stored_result(stored: snapshot.Stored, known: Names | None = None) -> Result:
    """Return the result in a file, with NumPy arrays, and with its own names unless they are `known`."""
    maximize = stored.header.get("maximize")
    if not isinstance(maximize, list) or stored.header.get("result_arrays") != sorted(
        name for name in stored.arrays if name.startswith("result/")
    ):
        raise stored.damaged("its arrays are not those that its header lists")

    def build(cls: Any, prefix: str, **others: Any) -> Any:
        if f"{prefix}/mask" not in stored.arrays and cls is not Result:
            return None
        absent = [name for name in _OPTIONAL if f"{prefix}/{name}" not in stored.arrays]
        left_out = {"maximize", "_names", "_carried", "_box", "_name", *others, *absent}
        names = [field.name for field in dataclasses.fields(cls) if field.name not in left_out]
        try:
            fields = {name: stored.arrays[f"{prefix}/{name}"] for name in names}
        except KeyError as error:
            raise stored.damaged(f"it lacks {error}") from None
        rows = fields["mask"].shape
        fits = all(fields[name].shape[:-1] == rows for name in "xfgh") and fields["f"].shape[-1:] == (len(maximize),)
        fits &= fields.get("f_error", fields["f"]).shape == fields["f"].shape
        if not fits or any(fields[name].shape != rows for name in fields.keys() & _BY_ROW):
            raise stored.damaged(f"the shapes under {prefix} do not agree")
        width = stored.arrays.get("result/x", fields["x"]).shape[-1]
        labels = known or names_in(stored.path, stored.header, width, len(maximize))
        under = f"{prefix}/_carried/"
        carried = {name.removeprefix(under): array for name, array in stored.arrays.items() if name.startswith(under)}
        if carried.get("outputs", fields["x"][..., :0]).shape != (*rows, len(labels.outputs)):
            raise stored.damaged(f"the outputs under {prefix} are not those that its header names")
        if fields["x"].shape[-1] != width:  # A history without designs.
            if fields["x"].size:
                raise stored.damaged(f"the shapes under {prefix} do not agree")
            labels = labels.without_variables()
        return cls(**fields, **others, maximize=tuple(map(bool, maximize)), _names=labels, _carried=carried or None)

    history, archive = build(History, "result/history"), build(Solutions, "result/archive")
    result = build(Result, "result", history=history, archive=archive)
    if not np.isin(result.status_code, list(Status)).all():
        raise stored.damaged("its status is unknown")
    if (record := build(Evaluations, "record")) is not None:
        reasons = np.array(stored.header["record_reasons"], object).take(record.reason)
        values = dict(stored.header.get("record_values", ()))
        records = np.fromiter((values.get(place, {}) for place in range(reasons.size)), object).reshape(reasons.shape)
        record = replace(record, _box=as_box(stored.header.get("record_box")), _name=stored.header.get("record_name"))
        result = with_evaluations(result, replace(record, reason=reasons, _records=np.where(record.mask, records, "")))
    return result
