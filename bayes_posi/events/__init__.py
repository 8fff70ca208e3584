"""The events of particular selectors, and of a user's own function."""
