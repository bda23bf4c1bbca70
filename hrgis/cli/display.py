"""Progress on the terminal, or as plain lines for a program that runs hrgis."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hrgis._runtime import Advance, reporting


@contextmanager
def _lines(label: str, total: float | None) -> Iterator[Advance]:
    """``progress PERCENT LABEL`` on stderr, each time the whole percentage changes."""
    done, shown = 0.0, -1

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        percent = min(100, int(100 * done / total)) if total else 0
        if percent != shown:
            shown = percent
            print(f"progress {percent} {label}", file=sys.stderr, flush=True)

    advance(0)
    yield advance


@contextmanager
def show_progress(quiet: bool) -> Iterator[None]:
    """Show each stage of work while it runs. ``HRGIS_PROGRESS=lines`` asks for plain lines."""
    if os.environ.get("HRGIS_PROGRESS") == "lines":
        with reporting(_lines):
            yield
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=quiet or not console.is_terminal,
    )

    @contextmanager
    def bar(label: str, total: float | None) -> Iterator[Advance]:
        task = bars.add_task(label, total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            bars.remove_task(task)

    with bars, reporting(bar):
        yield
