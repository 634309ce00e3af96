"""Writing the report."""

from pathlib import Path
from typing import Any

from jaxmoea.analysis.runs import read_source
from jaxmoea.analysis.study import Study
from jaxmoea.base.extras import need
from jaxmoea.report.runs import of_run
from jaxmoea.report.studies import of_study
from jaxmoea.storage import disk, snapshot


def report(source: Any, path: snapshot.PathLike = "report.html", *, baseline: str | None = None) -> Path:
    """Write one HTML file about a run or a study, which opens with no network and no server. Return its path.

    A run's page has its front among all evaluations, parallel coordinates and a table, which filter each other; its
    progress, importances and failures. A study's has its tables, convergence and fronts.

    Args:
        source: A `Result`, an `Optimizer`, a `Study`, the path of a checkpoint or a saved result, or a pair
            `(problem, result)`. A checkpoint may belong to a run that is going on.
        path: The file to write. It replaces a web page there, and nothing else.
        baseline: For a study, the algorithm that the others are tested against; the first by default.
    """
    jinja2, plotly, target = need("jinja2", "report"), need("plotly.offline", "report"), snapshot.as_path("path", path)
    if snapshot.exists(target):
        with open(target, "rb") as old:
            if b"html" not in old.read(64).lower():
                raise ValueError(
                    f"{target} is no web page. It was left as it is; use another path, such as report.html."
                )
    if isinstance(source, Study):
        name, values = "study.html", of_study(source, baseline)
    elif baseline is None:
        name, values = "run.html", of_run(read_source(source))
    else:
        raise ValueError("baseline names an algorithm of a Study, but source is no Study. Leave baseline out.")
    pages = jinja2.Environment(loader=jinja2.PackageLoader("jaxmoea.report"), autoescape=True, trim_blocks=True)
    text = pages.get_template(name).render(values, plotly=plotly.get_plotlyjs())
    with disk.replacing(target) as file:
        file.write(text.encode(errors="replace"))
    return target
