"""Files, numerics, declared options, and each use of another library's private parts."""
