"""Checks of a selected model, and the notes that they lead to."""
