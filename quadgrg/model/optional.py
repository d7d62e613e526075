"""Imports a package that quadgrg does not require."""

from __future__ import annotations

import importlib
from typing import Any

from quadgrg.model.errors import QuadgrgError


def optional_import(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise QuadgrgError(
            f'this needs {package}: pip install {package}, or ".[{extra}]" from a clone'
        ) from None
