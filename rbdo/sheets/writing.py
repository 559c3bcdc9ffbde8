"""Write columns as a workbook."""

import io
import math
from collections.abc import Mapping
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Font

from rbdo.errors import ProblemError

_MOST_COLUMNS = 16_384  # Excel's
_WIDTHS = 14, 40  # characters


def workbook_bytes(title: str, columns: Mapping[str, Any]) -> bytes:
    """Text stays text, whatever it looks like. A number keeps all its digits, and NaN is a blank."""
    if len(columns) > _MOST_COLUMNS:
        raise ProblemError(f"A workbook cannot hold {len(columns):,} columns. Ask for a CSV file.")
    book, bold = Workbook(), Font(name="Calibri", size=11, bold=True)
    sheet = book.active
    sheet.title, sheet.freeze_panes, book.properties.creator = title, "B2", "rbdo"
    for column, (name, values) in enumerate(columns.items(), 1):
        for row, value in enumerate([name, *values], 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value, cell.number_format = value or None, "@"
                cell.data_type = "s" if value else "n"
            elif not math.isnan(value):
                # openpyxl would round a float to 16 digits, but writes a string as it is.
                cell.value = repr(float(value))
                cell.data_type = "n"
        head = sheet.cell(1, column)
        head.font = bold
        width = min(max(len(name) + 3, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[head.column_letter].width = width
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
