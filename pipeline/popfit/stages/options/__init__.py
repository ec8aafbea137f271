"""The options of each command, as frozen groups. They import nothing heavy, so that --help is instant."""
