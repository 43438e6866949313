"""Recovery logic as people write it in a spreadsheet: rules, state tables, and definitions of the names in them.

`export.spreadsheet` writes the same. Tables of every version that was ever written must go on loading.
"""

VERSION = 5
END = "end of table"  # the definition by which a table from version 2 on shows that it is whole
