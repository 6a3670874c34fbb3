"""A chunk's electron-hadron pairs, and their variables, from compiled loops."""
