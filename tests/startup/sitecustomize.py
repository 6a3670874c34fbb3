"""For every Python process that a test starts: collecting garbage among the libraries is a third of its start."""

import atexit
import gc

gc.set_threshold(100_000, 20, 20)
atexit.register(gc.freeze)
