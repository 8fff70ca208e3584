"""Files and frames to a checked design."""
