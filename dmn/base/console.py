"""What commands print: results on stdout, progress on stderr."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

Progress = Callable[[int, int], None]
"""Called with the units of work done and their total."""

RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SECONDS_BETWEEN_LOG_LINES = 10.0


def launcher_rank() -> int:
    """This process's rank under `mpiexec`, found without starting MPI."""
    return next((int(os.environ[name]) for name in RANK_VARIABLES if name in os.environ), 0)


def no_progress(done: int, total: int) -> None:
    """The default `Progress`: report nothing."""


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def note_once(message: str) -> None:
    """Print a message on rank 0 only, for what every MPI rank finds alike."""
    if launcher_rank() == 0:
        note(message)


@contextmanager
def progress_bar(title: str, after: float = 0) -> Iterator[Progress]:
    """Show a bar on a terminal, or an occasional line in a log, once `after` seconds are over."""
    start, shown = time.monotonic(), list[Progress]()
    with ExitStack() as stack:

        def report(done: int, total: int) -> None:
            if not shown and time.monotonic() - start >= after:
                shown.append(stack.enter_context(_shown_progress(title)))
            for show in shown:
                show(done, total)

        if not after:
            shown.append(stack.enter_context(_shown_progress(title)))
        yield report


@contextmanager
def _shown_progress(title: str) -> Iterator[Progress]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress as Bars

        with Bars(console=Console(stderr=True), redirect_stdout=False) as bars:
            task = bars.add_task(escape(title), total=None)
            yield lambda done, total: bars.update(task, completed=done, total=total)
        return

    last_line = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last_line
        if done == total or time.monotonic() - last_line > _SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            note(f"{title}: {done}/{total}")

    yield log


def print_json(result: Mapping[str, Any]) -> None:
    """One JSON object on stdout; arrays become lists."""
    print(json.dumps(result, default=lambda array: array.tolist(), allow_nan=False))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns on stdout."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def percent(fraction: float) -> str:
    return f"{100 * fraction:.3g} %"
