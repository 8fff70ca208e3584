"""Penalized fits, and their solution paths."""
