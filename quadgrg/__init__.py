"""Optimisation to 30 digits, or as many as asked."""

from quadgrg.formats.reading import read

__all__ = [
    "read",
]
