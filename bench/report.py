"""Running a benchmark's parts from the command line, and writing their tables."""

import argparse
import inspect
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from bench.measuring import run_python

Row = dict[str, Any]
Part = Callable[[], Iterator[Row]]
"""Yields the rows of one table. Its docstring is the caption, and keys that start with "_" are only for its picture."""
Picture = Callable[[list[Row], Path], None]

RESULTS = Path("bench/results")
_LIBRARIES = ("jax", "numpy", "scipy", "genoxide", "pymoo", "pygmo", "optuna")


def line(cells: Iterable[Any]) -> str:
    """Return a row of a Markdown table."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value).replace("|", "/")

    return f"| {' | '.join(map(text, cells))} |"


def machine(libraries: Sequence[str]) -> str:
    """Return the default device, and the versions of those libraries that are installed."""
    # Asked in another process, so that this one holds none of a GPU's memory.
    device = run_python("import jax; d = jax.devices()[0]; print(d.device_kind, f'({d.platform})')").strip()
    installed = {package.name.lower(): package.version for package in distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in libraries if name in installed)
    return f"Device: {device}, {platform.machine()}. Python {platform.python_version()}, {versions}."


class Table:
    """A Markdown file that is written again with each new row."""

    def __init__(self, path: Path, caption: str | None, machine: str) -> None:
        self._path, self._head = path, f"# {path.stem}\n\n{caption}\n\n{machine}\n\n"
        self._rows: dict[int, Row] = {}

    def add(self, row: Row, place: int) -> None:
        """Add a row. Rows may come in any order, and with different columns."""
        self._rows[place] = row
        rows = [self._rows[place] for place in sorted(self._rows)]
        columns = list(dict.fromkeys(name for row in rows for name in row if not name.startswith("_")))
        cells = [columns, ["---"] * len(columns), *([row.get(name, "") for name in columns] for row in rows)]
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.write_text(self._head + "".join(f"{line(row)}\n" for row in cells), encoding="utf-8")


def main(description: str | None, parts: Sequence[Part], pictures: dict[Part, Picture]) -> None:
    """Run the chosen parts, print their rows, and write a table for each."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}; all by default")
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(by_name):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(by_name)}")
    print(where := machine(_LIBRARIES))
    for name in options.parts or by_name:
        part, rows = by_name[name], list[Row]()
        table = Table(options.out / f"{name}.md", inspect.getdoc(part), where)
        print(f"\n{part.__doc__}\n")
        for row in part():
            shown = {column: value for column, value in row.items() if not column.startswith("_")}
            print(*[line(shown)] * (not rows), line(shown.values()), sep="\n", flush=True)
            table.add(row, len(rows))
            rows.append(row)
        if part in pictures:
            pictures[part](rows, options.out / f"{name}.png")
