"""What each command does, in order, and where each of its steps runs."""
