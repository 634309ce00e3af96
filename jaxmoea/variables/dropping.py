"""Options that a study has dropped. No search offers them, but its old rows still hold them."""

import dataclasses

import numpy as np

from jaxmoea.variables.choices import OrderedField
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.options import Options


def _place(options: Options, value: object) -> int | None:
    found = options.exactly(value) or options.find(value)
    return found[0] if len(found) == 1 else None


def codes_in(new: Options, old: Options) -> list[float]:
    """Return the code that each old option has among new ones, which include all."""
    return new.codes[[_place(new, value) for value in old.values]].tolist()  # type: ignore[index]


def with_dropped(layout: Layout, former: Layout) -> Layout:
    """Return variables that also know the options which `former` ones of the same names had."""
    fields, before = list(layout.fields), dict(zip(former.names, former.fields, strict=True))
    for i, (name, field) in enumerate(zip(layout.names, layout.fields, strict=True)):
        if isinstance(field, OrderedField) and isinstance(old := before.get(name), OrderedField):
            offered = Options(field.kind, field.options.values[: field.options.n_offered])
            dropped = [value for value in old.options.values if _place(offered, value) is None]
            fields[i] = dataclasses.replace(field, options=Options(field.kind, offered.values, dropped))
    owners, conditions = np.repeat(np.arange(len(fields)), layout.sizes), []
    for own in layout.conditions:
        if options := layout.fields[owners[own.parent]].listed_options:
            recoded = dict(zip(options.codes.tolist(), fields[owners[own.parent]].options.codes.tolist(), strict=False))  # type: ignore[attr-defined]
            own = own._replace(codes=tuple(sorted(recoded[code] for code in own.codes)))
        conditions.append(own)
    return Layout(layout.tree, fields, conditions)
