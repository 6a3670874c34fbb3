"""What unfolding and errors by event need: full responses, DIS counts, and products of one event's entries."""

from qstar_coffea.histograms.family import Family
from qstar_coffea.histograms.unfolding.inclusive import Inclusive
from qstar_coffea.histograms.unfolding.migration import Migration
from qstar_coffea.histograms.unfolding.partners import Partners
from qstar_coffea.histograms.unfolding.products import Products
from qstar_coffea.settings.card import Card


def unfolding_families(card: Card) -> list[Family]:
    by_observable = [kind(card, name) for name in card.resolution.response for kind in (Migration, Products)]
    return [Inclusive(card), Partners(card), *by_observable]
