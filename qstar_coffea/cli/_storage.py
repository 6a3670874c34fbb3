"""Options that are typed as KEY=VALUE."""

import tomllib
from contextlib import suppress
from typing import Any

import click


def parse_options(context: click.Context, _: Any, given: tuple[str, ...]) -> dict[str, Any]:
    """Each value as TOML, or else as plain text."""
    options: dict[str, Any] = {}
    for number, option in enumerate(given, 1):
        key, equals, value = option.partition("=")
        if not equals:  # not quoted, since it may be a secret
            raise click.BadParameter(f"value {number} is not KEY=VALUE")
        options[key] = value
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            parsed = tomllib.loads(f"value = {value}")["value"]
            options[key] = parsed if isinstance(parsed, int | float | list | dict | str) else value
    return options


storage_option = click.option(
    "--storage-option",
    "storage_options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=parse_options,
    help="An option of fsspec for remote files, such as timeout=120. Repeat for more.",
)
