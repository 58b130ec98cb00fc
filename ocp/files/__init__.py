"""Saved solutions. The format is described in docs/files.md."""

from ocp.files.reading import load
from ocp.files.writing import save

__all__ = ["load", "save"]
