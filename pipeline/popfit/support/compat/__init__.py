"""Every use of another library's private parts.

Each module says what it buys, and falls back on the library's public behaviour where the private part has
gone. ``tests/support/test_private_parts.py`` fails when that happens, so that a loss is noticed.
"""
