"""A table in plain text, Markdown, LaTeX, HTML and CSV. Labels stay text in each."""

import csv
import html
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, these two would be read as part of the line break before.
    "*": "{*}",
}


class Cell(NamedTuple):
    """Figures that we wrote, which need no escaping; whether they are the row's best; and the significance mark."""

    text: str
    best: bool = False
    mark: str = ""


class Table(NamedTuple):
    """Rows of labels (`str`) and figures (`Cell`). The first row is the header."""

    rows: list[list[str | Cell]]
    note: str

    def rendered(
        self, escape_fn: Callable[[str], str], bold: str, figures_fn: Callable[[str], str] = str
    ) -> list[list[str]]:
        """Return every entry as text. `bold` is a template with one `%s`."""

        def render(entry: str | Cell) -> str:
            if isinstance(entry, str):
                return escape_fn(entry)
            text = figures_fn(entry.text)
            return f"{bold % text if entry.best else text} {figures_fn(entry.mark)}".strip()

        return [[render(entry) for entry in row] for row in self.rows]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(_one_line(text), quote=False))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def _latex_figures(text: str) -> str:
    """Set numbers and marks as mathematics, with powers of ten."""

    def number(match: re.Match[str]) -> str:
        if match[2] is None:
            return "$" + match[0].replace("inf", r"\infty").replace("~", r"\sim") + "$"
        return f"${match[1]}$" if int(match[2]) == 0 else rf"${match[1]} \times 10^{{{int(match[2])}}}$"

    return re.sub(r"(-?[\d.]+)e([+-]\d+)|-?inf|[+~-]", number, text)


def plain(table: Table) -> str:
    """Return columns that are aligned on the right, and the note."""
    rows = table.rendered(_one_line, "%s")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([*("  ".join(map(str.rjust, row, widths)) for row in rows), *filter(None, [table.note])])


def markdown(table: Table) -> str:
    """Return a pipe table with aligned columns, and its note."""
    rows = table.rendered(_markdown_text, "**%s**")
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([*lines, "", _markdown_text(table.note)])


def latex(table: Table) -> str:
    """Return a `table` that needs no package, with its note as the caption. Inside a float it is only the `tabular`."""
    rows = table.rendered(_latex_text, r"\textbf{\boldmath %s}", _latex_figures)
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        "% Inside a float of your own, this gives the tabular alone.",
        r"\ifcsname @captype\endcsname\else\begin{table}\def\jmfloat{}\centering",
        rf"\caption{{{_latex_text(table.note)}}}",
        r"\smallskip\footnotesize\renewcommand{\arraystretch}{1.3}\fi",
        r"\begin{tabular}{l" + "c" * (len(rows[0]) - 1) + "}",
        *(r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"),
        r"\ifdefined\jmfloat\end{table}\fi",
    ]
    return "\n".join(lines)


def web_page(table: Table, title: str = "") -> str:
    """Return HTML for a notebook. The class keeps MathJax away from labels with dollar signs."""
    header, *body = table.rendered(html.escape, "<b>%s</b>") or [[]]
    rows = ["".join(f"<th>{text}</th>" for text in header)]
    rows += ["".join(f"<td>{text}</td>" for text in row) for row in body]
    lines = "".join(f"<tr>{row}</tr>" for row in rows)
    above, below = (f"<p>{html.escape(text)}</p>" * bool(text) for text in (title, table.note))
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}<table>{lines}</table>{below}</div>'


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def comma_separated(rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV in which strings stay text and numbers keep all their digits."""
    stream = io.StringIO()
    csv.writer(stream).writerows([spreadsheet_text(v) if isinstance(v, str) else v for v in row] for row in rows)
    return stream.getvalue()
