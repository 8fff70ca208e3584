"""Selectors, tuning, noise estimates, and the event that a selection defines."""
