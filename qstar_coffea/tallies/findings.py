"""What only a whole dataset shows about its input."""

from collections.abc import Mapping

from qstar_coffea.settings.card import Card
from qstar_coffea.tallies.tally import Tally


def notes(card: Card, tallies: Mapping[str, Tally]) -> list[str]:
    kinds = {kind for tally in tallies.values() for kind in tally.reconstruction}
    if len(kinds) > 1:
        return [f"The files differ in their reconstruction: {' and '.join(sorted(kinds))} are mixed."]
    return []
