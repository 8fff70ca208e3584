"""From a penalized or stepwise fit to a `Selection`: what the selectors of columns share."""
