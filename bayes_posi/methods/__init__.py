"""Inference methods, and the sampling that they share."""
