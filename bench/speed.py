"""Time jaxmoea beside pymoo, pygmo, NumPy and SciPy. Run it on an idle machine: all parts take about half an hour."""

import argparse
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bench import scale, simulators, sweeps
from bench.measuring import run_python
from jaxmoea.plot import style

PARTS = {
    part.__name__: part
    for part in (
        *(sweeps.nsga2, sweeps.classic, sweeps.many, sweeps.models),
        *(scale.population, scale.seeds, scale.first_run, scale.study),
        *(simulators.overheads, simulators.designs),
    )
}


def _line(cells: Any) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    return f"| {' | '.join(map(text, cells))} |"


def _draw(part: str, rows: list[dict[str, Any]], path: Path) -> None:
    ax = style.axes(None)
    if part == "population":
        x, y_label = "Population", "ms per generation of NSGA-II"
        columns = {"jaxmoea": "Ours, ms a generation", "pymoo": "pymoo, ms"}
        series = {
            f"{who}, {p}": [(r[x], r[y]) for r in rows if r["Problem"] == p and y in r]
            for who, y in columns.items()
            for p in ("ZDT1", "DTLZ2")
        }
    else:
        x, y_label = "Seeds", "ms per run of NSGA-II on ZDT1"
        series = {
            name: [(r[x], r["ms a run"]) for r in rows if r["Cores and devices"] == n]
            for n, name in ((1, "one core"), (2, "two cores"))
        }
    for label, points in series.items():
        color, marker = style.next_style(ax)
        ax.plot(*zip(*points, strict=True), color=color, marker=marker, label=label)
    ax.set(
        xlabel=x.lower(),
        ylabel=y_label,
        xscale="log",
        **({"yscale": "log"} if part == "population" else {"ylim": (0, None)}),
    )
    style.legend(ax)
    ax.figure.set_size_inches(5, 3.5)
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    """Run the chosen parts, print their tables, and keep their figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    # Asked in another process, so that this one holds none of a GPU's memory.
    device = run_python("import jax; d = jax.devices()[0]; print(d.device_kind, f'({d.platform})')").strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy", "pymoo", "pygmo"))
    print(f"Device: {device}, {platform.machine()}. Python {platform.python_version()}, {libraries}.")
    for name in options.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}\n")
        rows: list[dict[str, Any]] = []
        for row in PARTS[name]():
            if not rows:
                print(_line(row), _line(["---"] * len(row)), sep="\n")
            rows.append(row)
            print(_line(row.get(column, "") for column in rows[0]), flush=True)
        (options.out / f"{name}.json").write_text(json.dumps(rows, indent=1))
        if name in ("population", "seeds"):
            _draw(name, rows, options.out / f"{name}.png")


if __name__ == "__main__":
    main()
