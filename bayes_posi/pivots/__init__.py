"""Exact tests and intervals, from where the selection holds along a line or a circle in y."""
