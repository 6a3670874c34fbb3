from qstar_coffea.studies.plots.measurement import plot_binning, plot_budget, plot_fit

__all__ = ["plot_binning", "plot_budget", "plot_fit"]
