"""Adaptive bins on the sky, for integral-field cubes."""
