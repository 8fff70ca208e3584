"""What inference conditions on after each kind of selection."""
