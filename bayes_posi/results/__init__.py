"""Results, regions, diagnostics and plots."""
