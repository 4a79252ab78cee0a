"""The one file of results, and the docs' tables that are written from it.

A page holds a table between the lines `<!-- results: NAME -->` and `<!-- end -->`. Each benchmark
records its tables, which rewrites them there; running this file rewrites them all. With `--quick`,
a benchmark only prints its tables.
"""

import json
import os
import platform
import re
import sys
from pathlib import Path

from dmn.base.console import print_table
from dmn.base.disk.files import write_text

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results.json"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = "--quick" in sys.argv
SLOT = re.compile(r"(?s)<!-- results: ([\w-]+) -->\n.*?<!-- end -->")


def record(name: str, rows: list[list[object]], in_part: bool = False) -> None:
    """`rows` start with the header. If `in_part`, they replace only rows with equal first cells."""
    print_table(rows)
    if QUICK:
        return
    results = json.loads(RESULTS.read_text(encoding="utf-8"))
    if in_part and name in results:
        old, new = results[name]["rows"], rows
        rows = []
        for key in dict.fromkeys(row[0] for row in old + new):
            rows += [row for row in new if row[0] == key] or [row for row in old if row[0] == key]
    results[name] = {
        "command": f"python benchmarks/{Path(sys.argv[0]).name}",
        "machine": _machine(),
        "rows": [[str(cell) for cell in row] for row in rows],
    }
    text = json.dumps(results, indent=1, sort_keys=True, ensure_ascii=False)
    # A line for each row keeps the file's changes readable.
    write_text(RESULTS, re.sub(r"\n {4}|\n {3}(?=\])", "", text).replace('","', '", "') + "\n")
    write_pages()


def filled(page: str) -> str:
    results = json.loads(RESULTS.read_text(encoding="utf-8"))

    def table(slot: re.Match) -> str:
        if slot[1] not in results:
            return slot[0]
        entry = results[slot[1]]
        header, *rows = (f"| {' | '.join(row)} |" for row in entry["rows"])
        lines = [header, "|---" * len(entry["rows"][0]) + "|", *rows]
        source = f"<sub>`{entry['command']}`, on {entry['machine']}</sub>"
        return "\n".join([f"<!-- results: {slot[1]} -->", *lines, "", source, "<!-- end -->"])

    return SLOT.sub(table, page)


def write_pages() -> None:
    for page in PAGES:
        if (text := page.read_text(encoding="utf-8")) != filled(text):
            write_text(page, filled(text))


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{name[1] if name else platform.machine()} with {os.cpu_count()} cores"


if __name__ == "__main__":
    write_pages()
