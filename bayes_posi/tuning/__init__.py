"""The choice of the penalty, and the estimate of the noise level."""
