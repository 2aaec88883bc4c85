"""Progress bars, shown where someone is watching."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from battopt.solve.monitor import CountListener

Shown = bool | CountListener


@contextmanager
def counting(what: str, progress: Shown) -> Iterator[CountListener]:
    """True draws a bar in a terminal or notebook, and a function is called in its place."""
    if callable(progress):
        yield progress
        return
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    if not (progress and (console.is_terminal or console.is_jupyter)):
        yield lambda done, total: None
        return
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
