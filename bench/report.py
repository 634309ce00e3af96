"""Running a benchmark's parts from the command line, and printing their tables."""

import argparse
import json
import platform
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bench.measuring import run_python

Row = dict[str, Any]
Part = Callable[[], Iterator[Row]]
"""Yields the rows of one table. Its docstring is the caption, and keys that start with "_" are kept but not printed."""
Picture = Callable[[list[Row], Path], None]

_LIBRARIES = ("jax", "numpy", "scipy", "genoxide", "pymoo", "pygmo", "optuna")


def _line(cells: Any) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    return f"| {' | '.join(map(text, cells))} |"


def main(description: str | None, parts: Sequence[Part], pictures: dict[Part, Picture]) -> None:
    """Run the chosen parts, print their tables, and keep their figures."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(by_name):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(by_name)}")
    options.out.mkdir(parents=True, exist_ok=True)
    # Asked in another process, so that this one holds none of a GPU's memory.
    device = run_python("import jax; d = jax.devices()[0]; print(d.device_kind, f'({d.platform})')").strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    print(f"Device: {device}, {platform.machine()}. Python {platform.python_version()}, {libraries}.")
    for name in options.parts or by_name:
        part, rows = by_name[name], []
        print(f"\n{part.__doc__}\n")
        for row in part():
            rows.append(row)
            columns = [column for column in rows[0] if not column.startswith("_")]
            if len(rows) == 1:
                print(_line(columns), _line(["---"] * len(columns)), sep="\n")
            print(_line(row.get(column, "") for column in columns), flush=True)
        (options.out / f"{name}.json").write_text(json.dumps(rows, indent=1))
        if part in pictures:
            pictures[part](rows, options.out / f"{name}.png")
