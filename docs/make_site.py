"""MkDocs' hooks. The site has the layout of the repository, so that every link works in both."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES = (
    "*.md",
    "docs/*.md",
    "docs/images/*",
    "bench/*.md",
    "bench/results/*.md",
    "bench/results/*.png",
    "examples/*.md",
)


def on_files(files: Files, config: Any) -> Files:
    """Return the theme's files, our pages, and a page for each example."""
    found = [file for file in files if file.src_dir != config.docs_dir]
    for path in (path.relative_to(ROOT).as_posix() for pattern in PAGES for path in sorted(ROOT.glob(pattern))):
        found.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
    for path in sorted(ROOT.glob("examples/*.py")):
        text = f"# {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        found.append(File.generated(config, f"examples/{path.stem}.md", content=text))
    return Files(found)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Let a link to an example lead to its page."""
    return re.sub(r"(\]\([^)]*)\.py\)", r"\1.md)", markdown)
