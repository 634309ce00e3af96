"""Variables that matter only under some options of others. In a flat design, an idle one holds its resting value."""

import graphlib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.text import listed
from jaxmoea.variables.kind import Field

_MOST_CASES = 4096


class Condition(NamedTuple):
    """A variable, by its number, is active only if the column `parent` is, and holds one of `codes`."""

    variable: int
    parent: int
    codes: tuple[float, ...]


def _codes(place: str, field: Field, options: Any) -> tuple[float, ...]:
    own = field.listed_options
    is_one = isinstance(options, str) or not isinstance(options, Iterable) or bool(own and own.exactly(options))
    codes = []
    for option in [options] if is_one else options:
        found = own.codes[own.find(option)].tolist() if own else [field.number(option)]
        if len(found) != 1 or found[0] is None or field.settled(np.full((1, field.size), found[0]))[1].all():
            raise ValueError(f"{place} lists {option!r}, but each entry must be {field.expected}.")
        codes.append(float(field.settled(np.full((1, field.size), found[0]))[0][0, 0]))
    if not codes:
        raise ValueError(f"{place} is empty, so the variable would never be active. List an option, or remove it.")
    return tuple(sorted(set(codes)))


def read_conditions(
    names: Sequence[str], columns: Sequence[str], fields: Sequence[Field], whens: Sequence[Any]
) -> tuple[Condition, ...]:
    """Return the checked conditions of each variable's `when`, in an order in which parents come first."""
    found: dict[int, list[Condition]] = {}
    owners = np.repeat(np.arange(len(fields)), [field.size for field in fields]) if any(whens) else np.zeros(0)
    for i, when in filter(lambda pair: pair[1], enumerate(whens)):
        if not isinstance(when, Mapping):
            raise TypeError(f'The when= of {names[i]!r} must be a dict, as in {{"solver": ["sgd"]}}, but got {when!r}.')
        for name, options in when.items():
            place = f"when[{name!r}] of {names[i]!r}"
            if name not in columns:
                raise ValueError(f"{place} names no variable. Use one of {listed(map(repr, columns), 30)}.")
            if not (field := fields[owners[columns.index(name)]]).can_decide:
                raise ValueError(f"{place} names a {field.kind}. Name a Choice, Ordered, Binary, Integer or steps.")
            found.setdefault(i, []).append(Condition(i, columns.index(name), _codes(place, field, options)))
    try:
        parents = {i: [int(owners[condition.parent]) for condition in own] for i, own in found.items()}
        return tuple(own for i in graphlib.TopologicalSorter(parents).static_order() for own in found.get(i, ()))
    except graphlib.CycleError as error:
        circle = " -> ".join(repr(names[i]) for i in error.args[1])
        raise ValueError(f"The conditions in when= go in a circle: {circle}. Remove one of them.") from None


def active_columns(conditions: Sequence[Condition], sizes: Sequence[int], x: Any) -> Any:
    """Return which entries of flat designs `(..., width)` are active, in NumPy or in JAX as `x` is."""
    xp, owners = x.__array_namespace__(), np.repeat(np.arange(len(sizes)), sizes)
    flags = [xp.ones(x.shape[:-1], bool)] * len(sizes)
    for variable, parent, codes in conditions:
        # A result in float32 has its options rounded.
        values, wanted = (xp.astype(v, np.float32) for v in (x[..., parent, None], xp.asarray(codes)))
        holds = (values == xp.broadcast_to(wanted, (*x.shape[:-1], len(codes)))).any(axis=-1)
        flags[variable] = flags[variable] & flags[owners[parent]] & holds
    return xp.stack(flags, axis=-1)[..., owners]


def count_designs(conditions: Sequence[Condition], sizes: Sequence[int], counts: Any) -> Any:
    """Return how many designs differ in more than idle variables, from the number of values of each column.

    Each parent holds one of the options that some condition lists, or any other. With too many such cases, the result
    counts idle variables too.
    """
    xp, cases = counts.__array_namespace__(), dict[int, set[float]]()
    for condition in conditions:
        cases.setdefault(condition.parent, set()).update(condition.codes)
    if math.prod(len(codes) + 1 for codes in cases.values()) > _MOST_CASES:
        return xp.prod(counts)
    chosen = np.array([*itertools.product(*([np.nan, *codes] for codes in cases.values()))])
    x, n_listed = np.full((len(chosen), len(counts)), np.nan), np.zeros(len(counts))
    x[:, [*cases]], n_listed[[*cases]] = chosen, [*map(len, cases.values())]
    is_active, is_other = active_columns(conditions, sizes, x), np.isnan(x)
    ways = xp.where(is_active & is_other, (counts - n_listed)[None], 1.0 * (is_active | is_other))
    return xp.sum(xp.where((ways > 0).all(axis=1), xp.prod(xp.maximum(ways, 1), axis=1), 0))
