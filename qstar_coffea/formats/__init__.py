"""From the columns of each file format to the collections that all events have."""
