"""Conditioning events: sets of responses, and where they hold along a line."""
