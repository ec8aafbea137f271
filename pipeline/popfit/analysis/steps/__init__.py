"""What is measured once a spectrum has been fitted."""
