"""Every quantity, flag, emission line and method, as data."""
