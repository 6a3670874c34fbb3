"""The card and its tables, the names that they may use, and reading the text that people type."""
