"""The release, which saved files and the command also report."""

__version__ = "0.1.0"
