"""A run's plots, and the HTML page that gathers them."""
