"""Saved solutions and tables. The formats are described in docs/files.md."""

from ocp.files.export import to_csv, to_pandas
from ocp.files.reading import read
from ocp.files.writing import save

__all__ = ["read", "save", "to_csv", "to_pandas"]
