"""Absolute unpolarised cross sections: collinear sets, matching and evolution to NNLL, and all of MAPTMD22."""
