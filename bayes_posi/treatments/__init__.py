"""What the two methods for the effect of a treatment share."""
