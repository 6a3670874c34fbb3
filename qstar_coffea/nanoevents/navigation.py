"""Navigation in the collections of `EICSchema`."""
