"""What gives a galaxy's light."""
