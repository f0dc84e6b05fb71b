"""Markdown tables, and their places in the manual."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "methods" / "performance.md"


def line(cells):
    return "| " + " | ".join(cells) + " |"


def table(header, rows):
    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def without_targets(header, rows):
    """The manual gives what was measured, and only the command says what was aimed at."""
    kept = [i for i, name in enumerate(header) if name != "Target"]
    return [header[i] for i in kept], [[row[i] for i in kept] for row in rows]


def rewrite(header, rows, page=PAGE):
    """Replace the table that has this header. Rows that were not measured again stay as they are.

    A row whose first cell is empty belongs to the row above it.
    """

    def by_label(rows):
        groups, label = {}, None
        for row in rows:
            label = row[0] or label
            groups.setdefault(label, []).append(row)
        return groups

    text = page.read_text("utf-8")
    found = re.search(rf"^{re.escape(line(header))}(\n\|.*)+", text, re.MULTILINE)
    if found is None:
        raise SystemExit(f"{page} has no table that starts with {line(header)}")
    old = [[cell.strip() for cell in row.split("|")[1:-1]] for row in found[0].split("\n")[2:]]
    merged = [row for group in (by_label(old) | by_label(rows)).values() for row in group]
    page.write_text(text.replace(found[0], table(header, merged)), "utf-8")
