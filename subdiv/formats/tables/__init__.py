"""CSV, TSV and xlsx, in four steps.

`delimited` or `workbook` gives the cells. `framing` finds the table among them. `layout` gives
each of its rows and columns a role. `reading` then reads the names and, with `numbers`, the values.
A table that subdiv wrote itself needs none of this, and `written_table` reads it.
"""
