"""One reader for the tables in CSV, TSV and xlsx files."""

from .reading import Reading

__all__ = ["Reading"]
