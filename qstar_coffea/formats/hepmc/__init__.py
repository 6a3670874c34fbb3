"""HepMC events, as text or in a ROOT tree."""
