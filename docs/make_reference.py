"""Write reference.md from the docstrings."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxmoea as jm

MODULES = ["", "operators", "stop", "pareto", "indicators", "models", "plot", "problems", "integrations"]


def _call(name: str, item: Any) -> str:
    """Return a signature without annotations, whose text differs between versions of Python and JAX."""
    signature = inspect.signature(item)
    public = (p for p in signature.parameters.values() if not re.fullmatch(r"self|cls|_.*", p.name))
    parameters = [p.replace(annotation=p.empty) for p in public]
    return name + str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def _text(item: Any) -> str:
    """Return a docstring as Markdown: its sections of named entries as lists, and its examples as console blocks."""
    lines: list[str] = []
    for part in re.split(r"\n\n(?=\S)", inspect.getdoc(item) or ""):
        title, _, body = part.partition("\n")
        body = textwrap.dedent(body)
        if title == "Examples:":
            part = f"```pycon\n{body}\n```"
        elif title in ("Args:", "Attributes:"):
            part = f"{title}\n\n" + re.sub(r"^(\w+): ", r"- `\1`: ", body, flags=re.MULTILINE)
        lines.append(part)
    return "\n\n".join(lines)


def _entry(name: str, item: Any) -> Iterator[str]:
    is_class = inspect.isclass(item)
    bases = jm.Algorithm, jm.Wrapper, jm.stop.Rule
    is_derived = is_class and issubclass(item, bases) and item not in bases
    is_derived |= name.endswith("OptunaSampler")
    is_interface = item in (jm.Algorithm, jm.stop.Rule, jm.operators.Crossover, jm.operators.Mutation)
    made_for_you = item in (jm.Status, jm.Space, jm.Study, jm.Explanation, jm.Inverse, jm.Population, jm.models.Patches)
    made_for_you |= item is jm.LearntFront
    holds_results = is_class and issubclass(item, jm.Solutions | jm.models.RBF | jm.models.GP)
    yield f"### {name}"
    if not (is_interface or made_for_you or holds_results):
        yield f"`{_call(name, item)}`"
    yield _text(item)
    fields = {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
    if item is jm.Wrapper:
        fields |= {"pop_size", *vars(jm.Algorithm)}
    for member, value in vars(item).items() if is_class and not is_derived and item is not jm.Space else ():
        public = (member == "__call__" or not member.startswith("_")) and member not in fields
        if public and isinstance(value, property):
            yield f"**`.{member}`**: {_text(value)}"
        elif public and (inspect.isfunction(value) or isinstance(value, classmethod)):
            yield f"**`.{_call(member, getattr(item, member))}`**: {_text(getattr(item, member))}"


def reference() -> str:
    """Return the whole page."""
    parts = ["# API reference", "Made from the docstrings by `make docs`. Only the names here are public."]
    for path in MODULES:
        module, prefix = (getattr(jm, path), f"jm.{path}") if path else (jm, "jm")
        parts += [f"## {prefix}", _text(module)]
        for name in module.__all__:
            if not inspect.ismodule(item := getattr(module, name)):
                parts += _entry(f"{prefix}.{name}", item)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
