"""Probabilities of intervals, orthants and cubes under normal and related laws, in log space."""
