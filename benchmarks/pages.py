"""Markdown tables, and putting them into the docs so that each figure stands in one place."""

import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
SHARED = DOCS.parents[1] / "shared"
_OF_A_RELEASE = re.compile(r"\d+\.\d+\.\d+|^Faster by$")


def markdown(rows: Iterable[Mapping[str, object]]) -> str:
    """Rows as a table."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, ["---"] * len(header), *([str(row.get(key, "")) for key in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def without_releases(text: str) -> str:
    """The manual is of today's product, so its tables leave out the columns that compare it with a release."""
    lines, kept = [], None
    for line in text.split("\n"):
        cells = line[2:-2].split(" | ")
        if not line.startswith("| "):
            kept = None
        elif kept is None:
            kept = [not _OF_A_RELEASE.search(heading) for heading in cells]
        lines.append(line if kept is None else f"| {' | '.join(itertools.compress(cells, kept))} |")
    return "\n".join(lines)


def publish(name: str, text: str, write: bool) -> None:
    """Print a block and, if asked, put it between its two markers in any page of the manual that has them."""
    print(f"\n## {name}\n\n{text}", flush=True)
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    for path in DOCS.glob("*.md") if write else ():
        page = path.read_text(encoding="utf-8")
        path.write_text(pattern.sub(lambda match: f"{match[1]}{without_releases(text)}\n{match[2]}", page), "utf-8")
