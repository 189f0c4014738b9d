"""Tables as people save them: delimited text and workbooks, with titles, units and local numbers."""

from spanwatch.core.table.hints import Hints
from spanwatch.core.table.small import Table, read_table

__all__ = ["Hints", "Table", "read_table"]
