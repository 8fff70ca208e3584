"""Markov kernels: pure JAX steps, and NumPyro kernels over them."""
