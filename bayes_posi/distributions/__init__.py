"""NumPyro constraints and distributions, and the probabilities behind them."""
