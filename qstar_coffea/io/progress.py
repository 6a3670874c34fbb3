"""What a command is busy with, on stderr. `stage` is silent unless it is inside `showing`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Show the stages of this block: as live lines in a terminal, and else as one plain line each."""
    if not wanted or _display.get() is not None:
        yield
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    display: Any = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    display.said = set()
    token = _display.set(display)
    if console.is_interactive:
        display.start()
    try:
        yield
    finally:
        _display.reset(token)
        if console.is_interactive:
            display.stop()


@contextmanager
def stage(name: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """A step such as "saving". It gives a function to call with how much of `total` is done, and any detail."""
    display = _display.get()
    if display is None:
        yield lambda done, detail="": None
        return
    line, told = display.add_task(name, total=total), 0.0

    def report(done: float, detail: str = "") -> None:
        nonlocal told
        text = f"{name}: {detail}" if detail else name
        display.update(line, completed=done, description=text)
        (task,) = (task for task in display.tasks if task.id == line)
        if not display.console.is_interactive and task.elapsed > told + 30:
            told = task.elapsed
            display.console.print(f"{text} ({task.percentage:.0f}%)")

    if not display.console.is_interactive and name not in display.said:
        display.said.add(name)
        display.console.print(f"{name} ...")
    try:
        yield report
    finally:
        display.remove_task(line)
