"""The public signatures of whichever jaxmoea is imported. Run it in a release's checkout to print them as JSON."""

import enum
import inspect
import json

import jaxmoea as jm


def parameters(item):
    """Each as "name", with "*" before one that is keyword-only, and "=" after one that has a default."""
    try:
        found = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    named = (p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and not p.name.startswith("_"))
    return " ".join("*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty) for p in named)


def signatures(module=jm, prefix=""):
    """A class also lists its methods and attributes, the inherited ones of our own too."""
    found = {}
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            found |= signatures(item, f"{prefix}{name}.")
            continue
        found[prefix + name] = None if isinstance(item, enum.EnumType) else parameters(item)  # Python gives an enum's.
        owners = (owner for owner in getattr(item, "__mro__", ()) if owner.__module__.startswith("jaxmoea"))
        for member in sorted({member for owner in owners for member in vars(owner)}):
            if member == "__call__" or not member.startswith("_"):
                value = getattr(item, member)
                found[f"{prefix}{name}.{member}"] = parameters(value) if inspect.isroutine(value) else None
    return found


if __name__ == "__main__":
    print(json.dumps(signatures(), indent=0))
