"""Selections among normal estimates whose covariance is known, with no regression behind them."""
