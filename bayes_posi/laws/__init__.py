"""Normal, t and chi-square laws cut to unions of intervals, in log space."""
