"""The public names of the plots, which live in `drawing` and `studies.plots`."""
