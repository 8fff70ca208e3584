"""Selections of a pattern in the data: changes in a series, clusters, a tree or a network."""
