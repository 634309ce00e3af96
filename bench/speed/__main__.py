"""Time jaxmoea beside genoxide, pygmo, pymoo, NumPy and SciPy. Run it on an idle machine, for over an hour."""

import functools
from pathlib import Path
from typing import Any

from bench import report
from bench.speed import (
    endurance,
    pools,
    release,
    scale,
    sharing,
    simulators,
    sizes,
    stepping,
    sweeps,
    waiting,
    watching,
)
from jaxmoea.plot import style

PARTS = (
    *(sweeps.genoxide, sweeps.slow_runs, sweeps.nsga2, sweeps.classic, sweeps.many, sweeps.models),
    *(waiting.first_run, waiting.later_runs, scale.study, scale.population, scale.seeds, endurance.endurance),
    *(simulators.overheads, pools.busy, sizes.refusals, sizes.tenfold),
    *(release.release, release.release_default, release.first_release, release.cps),
    *(watching.callbacks, watching.large_reports, sharing.shared_cost, sharing.shared_jobs, stepping.stepping),
)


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


PICTURES = {part: functools.partial(_draw, part.__name__) for part in (scale.population, scale.seeds)}

if __name__ == "__main__":
    report.main(__doc__, PARTS, PICTURES)
