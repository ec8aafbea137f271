"""A file for each public function: its signature, its docstring, and one call into ``stages``.

The stage is imported only when the function runs, so that --help is instant.
"""
