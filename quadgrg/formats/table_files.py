"""The table of a metabolic analysis as CSV or JSON, with every digit."""

from __future__ import annotations

import json
from typing import Any

from quadgrg.formats.tables import csv_text
from quadgrg.metabolic.table import Table


def table_csv(table: Table) -> str:
    """An uptake rate is a number, which a spreadsheet may take as one."""
    label: Any = _Number if table.columns[0] == "uptake" else str
    return csv_text(table.columns, ((label(name), *row) for name, row in table.items()))


class _Number:
    """Text that is written as it is, unless it is a ratio, which would be taken for a date."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return "'" + self._text if "/" in self._text else self._text


def table_json(table: Table) -> str:
    document = {
        "title": table.title,
        "complete": table.complete,
        "optimum": _cell(table.optimum),
        "growth_rate": _cell(table.growth_rate),
        "rows": {name: dict(zip(row._fields, map(_cell, row), strict=True)) for name, row in table.items()},
    }
    return json.dumps(document, indent=1) + "\n"


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int) else str(value)
