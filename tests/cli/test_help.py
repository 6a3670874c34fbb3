import re

import click
import pytest
from click.testing import CliRunner

from qstar_coffea import cli


def test_each_command_is_listed_once_in_a_group(qstar, monkeypatch):
    text = qstar("--help").stdout.partition("Analyse events:")[2]
    assert sorted(re.findall(r"^  (\w+)  ", text, re.MULTILINE)) == sorted(cli.main.list_commands(None))
    assert "Other:" not in text
    monkeypatch.delitem(cli._GROUPS, "Look at results")
    assert "  compare  " in qstar("--help").stdout.partition("Other:")[2]


@pytest.mark.parametrize(
    ("command", "typed", "meant"),
    [
        ("budget", "-n 1e5", {"events": 100_000}),
        ("bias", "-n 2e3 --hadron K-", {"events": 2000, "hadron": -321}),
    ],
)
def test_counts_and_species_are_taken_as_typed(command, typed, meant):
    assert (
        cli.main.get_command(None, command).make_context(command, typed.split()).params.items()
        >= meant.items()
    )


def test_symbols_that_the_encoding_lacks_do_no_harm(monkeypatch):
    monkeypatch.setattr(
        cli.main, "get_command", lambda *_: click.Command("x", callback=lambda: click.echo("π ± 1"))
    )
    assert CliRunner(charset="latin-1").invoke(cli.main, ["x"]).stdout == "? ± 1\n"
