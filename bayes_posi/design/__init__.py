"""Arrays and frames to a checked design: its columns, weights, clusters and folds."""
