"""What a run adds up: saving, loading and normalising it, and the tables that follow from it."""
