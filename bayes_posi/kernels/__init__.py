"""Markov kernels that keep a law given a selection, and NumPyro kernels over some of them."""
