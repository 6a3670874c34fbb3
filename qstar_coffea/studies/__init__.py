"""Studies built on results and on the theory. Import each from its own module."""
