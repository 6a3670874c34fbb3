"""Several results, or the datasets of one, side by side."""
