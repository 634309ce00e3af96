"""What the papers' scripts share: the command line, checkpoints, and where tables and figures go."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxmoea as jm


class Experiment:
    """One paper's run. Stop it at any time: the same command resumes it."""

    def __init__(self, name: str, doc: str | None, n_seeds: int, quick_problems: Sequence[str]) -> None:
        parser = argparse.ArgumentParser(description=doc)
        parser.add_argument("--quick", action="store_true", help="a few problems and 6 seeds, in a few minutes")
        parser.add_argument("--seeds", type=int, help=f"runs of each algorithm; the paper has {n_seeds}")
        parser.add_argument("--problems", nargs="+", help="only these problems")
        parser.add_argument("--out", type=Path, default=Path("out/papers"), help="folder of runs and figures")
        options = parser.parse_args()
        self.n_seeds = options.seeds or (6 if options.quick else n_seeds)
        self.wanted = options.problems or (quick_problems if options.quick else None)
        self.folder = options.out / name
        self.folder.mkdir(parents=True, exist_ok=True)
        is_whole = not (options.quick or options.seeds or options.problems)
        self._tables = (Path(__file__).parents[1] / "results" if is_whole else self.folder) / f"paper-{name}.md"
        self._text = f"# paper-{name}\n\n{doc}\n\nWith jax {jax.__version__}.\n"
        jm.use_all_cores()
        jm.keep_compiled(options.out / "compiled")

    def chosen(self, problems: Mapping[str, Any]) -> dict[str, Any]:
        """Return the problems that the command line asks for."""
        if unknown := set(self.wanted or ()) - set(problems):
            raise SystemExit(f"Unknown problems {sorted(unknown)}. This paper has {', '.join(problems)}.")
        return {name: problem for name, problem in problems.items() if self.wanted is None or name in self.wanted}

    def compare(self, part: str, problems: Mapping[str, Any], algorithms: Any, **options: Any) -> jm.Study:
        """Run `jm.compare` on the chosen benchmarks, or `only` some of them, with a checkpoint."""
        n_reference, only = options.pop("n_reference", 1000), options.pop("only", problems)
        chosen = {name: problem for name, problem in self.chosen(problems).items() if name in only}
        fronts = {name: problem.pareto_front(n_reference) for name, problem in chosen.items()}
        alike = {name: problem for name, problem in _compiled_once(problems).items() if name in chosen}
        runs = self.folder / "runs" / part
        return jm.compare(alike, algorithms, key=0, n_seeds=self.n_seeds, reference=fronts, checkpoint=runs, **options)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print a Markdown table, and keep it."""
        cells = ([f"{v:.3g}" if isinstance(v, float | np.floating) else str(v) for v in row] for row in rows)
        self.text(name, "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells)))

    def text(self, name: str, text: str) -> None:
        """Print a text, and add it to the paper's file, which is in `bench/results/` if all of the paper is run."""
        print(f"\n## {name}\n\n{text}", flush=True)
        self._text += f"\n## {name}\n\n{text}\n"
        self._tables.write_text(self._text, encoding="utf-8")

    def figure(self, name: str, panels: Sequence[Any], draw_fn: Callable[[Any, Any], Any], **axes: Any) -> None:
        """Keep a figure with `draw_fn(panel, ax)` for each panel."""
        n_columns = min(len(panels), 4)
        n_rows = -(-len(panels) // n_columns)
        figure = plt.figure(figsize=(4.2 * n_columns, 3.4 * n_rows), layout="constrained")
        for place, panel in enumerate(panels, 1):
            draw_fn(panel, figure.add_subplot(n_rows, n_columns, place, **axes))
        figure.savefig(self.folder / f"{name}.png", dpi=110)
        plt.close(figure)


def _compiled_once(problems: Mapping[str, Any]) -> dict[str, jm.Problem]:
    """Return problems of equal sizes as one function whose `args` picks among them, so that they share a program."""
    families: dict[tuple[int, int], tuple[Any, ...]] = {}
    for problem in problems.values():
        families[problem.n_var, problem.n_obj] = (*families.get((problem.n_var, problem.n_obj), ()), problem)
    return {
        name: jm.Problem(_switch(family), problem.lower, problem.upper, args=family.index(problem))
        for name, problem in problems.items()
        for family in [families[problem.n_var, problem.n_obj]]
    }


_SWITCHES: dict[tuple[Any, ...], Any] = {}


def _switch(family: tuple[Any, ...]) -> Any:
    branches = [lambda x, problem=problem: problem.evaluate(x[None])[0] for problem in family]
    return _SWITCHES.setdefault(family, lambda x, which: jax.lax.switch(which, branches, x))
