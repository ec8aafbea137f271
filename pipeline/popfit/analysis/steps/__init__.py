"""What is measured once a galaxy has been fitted."""
