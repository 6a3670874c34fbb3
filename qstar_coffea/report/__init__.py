"""Plots, and the HTML page that gathers them."""

from qstar_coffea.report.page import write_report

__all__ = ["write_report"]
