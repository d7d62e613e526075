"""Optimisation to 30 digits, or as many as asked."""

from quadgrg.formats.reading import read
from quadgrg.formats.saving import load, save
from quadgrg.frontends.linprog import linprog
from quadgrg.model.version import __version__ as __version__

__all__ = [
    "linprog",
    "load",
    "read",
    "save",
]
