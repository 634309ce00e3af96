"""A table of results in Markdown, LaTeX, HTML and CSV. Labels stay text in each."""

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
        self, escape_fn: Callable[[str], str], bold: str, mark_fn: Callable[[str], str] = str
    ) -> list[list[str]]:
        """Return every entry as text. `bold` is a template with one `%s`."""

        def render(entry: str | Cell) -> str:
            if isinstance(entry, str):
                return escape_fn(entry)
            return (
                f"{bold % entry.text if entry.best else entry.text} {mark_fn(entry.mark) if entry.mark else ''}".strip()
            )

        return [[render(entry) for entry in row] for row in self.rows]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(_one_line(text), quote=False))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def markdown(table: Table) -> str:
    """Return a pipe table with aligned columns, and its note."""
    rows = table.rendered(_markdown_text, "**%s**")
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([*lines, "", _markdown_text(table.note)])


def latex(table: Table) -> str:
    """Return a `tabular` that needs no package, with its note as a comment."""
    rows = table.rendered(_latex_text, r"\textbf{%s}", lambda mark: "$" + mark.replace("~", r"\sim") + "$")
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = r"\begin{tabular}{l" + "c" * (len(rows[0]) - 1) + "}"
    return "\n".join(
        [opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", f"% {_one_line(table.note)}"]
    )


def web_page(table: Table) -> str:
    """Return HTML for a notebook. The class keeps MathJax away from labels with dollar signs."""
    header, *body = table.rendered(html.escape, "<b>%s</b>")
    rows = [
        "".join(f"<th>{text}</th>" for text in header),
        *("".join(f"<td>{text}</td>" for text in row) for row in body),
    ]
    lines = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{lines}</table><p>{html.escape(table.note)}</p></div>'


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def comma_separated(rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV in which strings stay text and numbers keep all their digits."""
    stream = io.StringIO()
    csv.writer(stream).writerows([spreadsheet_text(v) if isinstance(v, str) else v for v in row] for row in rows)
    return stream.getvalue()
