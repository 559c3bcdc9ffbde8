"""Read text and workbooks as people save them. What is in doubt is said or refused, with its row."""

from rbdo.sheets.reading import open_table, read_column, read_measurements, read_sheet
from rbdo.sheets.rows import MAX_BYTES
from rbdo.sheets.sheet import Sheet

__all__ = ["MAX_BYTES", "Sheet", "open_table", "read_column", "read_measurements", "read_sheet"]
