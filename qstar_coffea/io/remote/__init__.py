"""Talking to servers: one link for each protocol, and the bytes that have been asked of it."""
