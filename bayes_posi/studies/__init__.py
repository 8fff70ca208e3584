"""Simulated data, and studies of the methods' coverage on them."""
