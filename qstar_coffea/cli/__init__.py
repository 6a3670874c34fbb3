"""The `qstar` command. Each public module here holds one `command`, and imports its work only when run."""

import atexit
import gc
import io
import pkgutil
import signal
import sys
import threading
from importlib import import_module
from typing import Any

import click

from qstar_coffea import __version__
from qstar_coffea.errors import QstarError

_GROUPS = {
    "Analyse events": ("demo", "inspect", "run", "merge"),
    "Look at results": ("report", "compare", "asymmetries", "export"),
    "Measure, and compare with theory": ("unfold", "predict", "fit", "theory"),
    "Simulate and plan": ("generate", "budget", "binning", "sensitivity", "bias", "paper"),
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = self.list_commands(ctx)
        width = max(map(len, left))
        for title, names in (*_GROUPS.items(), ("Other", left)):
            rows = []
            for name in [name for name in names if name in left]:
                left.remove(name)
                if (command := self.get_command(ctx, name)) and not command.hidden:
                    rows.append((name.ljust(width), command.get_short_help_str(limit=200)))
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="replace")  # π⁺ must not end a command where the encoding lacks it
        if threading.current_thread() is threading.main_thread():
            # Batch systems end a job with SIGTERM. As Ctrl-C, it saves a checkpoint and removes partial files.
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
        # Collecting garbage among the libraries' many objects, while importing and at exit, is much of a small run.
        thresholds = gc.get_threshold()
        gc.set_threshold(50_000, 20, 20)
        ctx.call_on_close(lambda: gc.set_threshold(*thresholds))
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)
        try:
            return super().invoke(ctx)
        except QstarError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qstar")
def main() -> None:
    """The angular SIDIS observable q* for the Electron-Ion Collider.

    Exit status: 0 complete, 1 failed, 2 wrong usage or card, 3 finished with input skipped.
    """
