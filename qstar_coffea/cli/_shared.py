"""Options and output that several commands share."""

from pathlib import Path
from typing import Any

import click

from qstar_coffea.settings.urls import expanded


class _Path(click.Path):
    """A path whose `~` is expanded even where no shell did so, as in --output=~/out."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(expanded(value), param, ctx)


FOLDER, FILE = _Path(path_type=Path), _Path(path_type=Path, dir_okay=False)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing result.")
card_option = click.option("--card", type=FOLDER, help="A TOML card; by default the paper's analysis.")
report_option = click.option(
    "--report/--no-report", default=True, help="Whether to draw the plots and the HTML report."
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="Local worker processes; 1 runs in this process.  [default: one per core, at most 16]",
)


class _Count(click.ParamType):
    """A whole number from 1 on, which may be typed as 1e5 or 100_000."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(value)
        except ValueError:
            number = 0.5
        if number < 1 or not number.is_integer():
            self.fail(f"{value!r} is not a whole number from 1 on, such as 500 or 1e5", param, ctx)
        return int(number)


class _Species(click.ParamType):
    """One species, by its PDG code or its name."""

    name = "species"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from qstar_coffea.kinematics.species import code_of

        try:
            return code_of(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


COUNT, SPECIES = _Count(), _Species()


def parse_species(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> tuple[int, ...]:
    """The species of a repeatable option, each of which may list several."""
    return tuple(SPECIES.convert(word, param, ctx) for text in texts for word in text.split(","))


def parse_beams(ctx: click.Context, param: click.Parameter, text: str) -> tuple[float, float]:
    try:
        lepton, proton = map(float, text.lower().replace("×", "x").split("x"))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not two energies in GeV, such as 18x275") from None
    if lepton > proton > 1.5:
        raise click.BadParameter(f"the lepton's energy comes first: did you mean {proton:g}x{lepton:g}?")
    return lepton, proton


def parse_widths(ctx: click.Context, param: click.Parameter, text: str | None) -> bool | list[float]:
    if text is None or text == "eic":
        return text == "eic"
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither 'eic' nor numbers with commas between") from None


def default_workers() -> int:
    from dask.system import CPU_COUNT

    return min(int(CPU_COUNT), 16)


def finish(result: Any, output: Path) -> None:
    """Print the result's tables and where it is, and exit with 3 if input was skipped."""
    click.echo(repr(result))
    page = output / "report.html"
    click.echo(f"\nResult: {output}" + (f"; open {page}" if page.exists() else ""))
    if result.summary["skipped"]:
        raise SystemExit(3)
