"""Paths and URLs, and the decoding of text."""
