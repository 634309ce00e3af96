"""A part's table, with the rows that earlier calls have measured for the same code on the same machine."""

import hashlib
import json
from pathlib import Path

from bench import report
from bench.gpu.processes import UNFINISHED, Case
from bench.report import Row

_ROOT = Path(__file__).parents[2]


def code_version() -> str:
    """Return a hash of all the code that a case runs."""
    files = sorted(path for folder in ("jaxmoea", "bench/gpu", "examples") for path in (_ROOT / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def label(case: Case) -> str:
    """Return what tells a case from the others of its part."""
    return report.line(case.labels.values())


class Sheet:
    """Writes `<name>.md` into `out`, and the finished rows as `<name>.json`, which it looks for in `earlier`."""

    def __init__(self, name: str, caption: str | None, where: str, cases: list[Case], earlier: Path, out: Path) -> None:
        self._table, self._path = report.Table(out / f"{name}.md", caption, where), out / f"{name}.json"
        self._where, self._cases, self._finished = where, cases, dict[str, Row]()
        stored = earlier / self._path.name
        known = json.loads(stored.read_text()).get(where, {}) if stored.exists() else {}
        self.missing = [case for case in cases if label(case) not in known]
        for case in cases:
            if label(case) in known:
                self.add(case, known[label(case)])

    def add(self, case: Case, row: Row) -> None:
        """Write a case's row."""
        self._table.add(case.labels | row, self._cases.index(case))
        if UNFINISHED.isdisjoint(row):
            self._finished[label(case)] = row
            self._path.write_text(json.dumps({self._where: self._finished}, indent=1))
