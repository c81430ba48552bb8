"""Tables with a row for each unit: the data, a partition, a reference labelling.

A row that is lost or gained shifts every unit after it. So whatever could be either a row or something else
is refused with its line, and whatever is left out is named in a note.

The parser is that of the chains. `sheet` gathers its rows into columns, and `choose` picks among them.
"""

from dpivot._readers.text.units.choose import UnitTable, read_data_table, read_label_table

__all__ = ["UnitTable", "read_data_table", "read_label_table"]
