"""A class for each family of histograms: its axes, how it fills, and its table."""
