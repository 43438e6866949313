"""Recovery logic as people write it in a spreadsheet: rules, state tables, and definitions of the names in them.

`export.spreadsheet` writes the same. Tables of every version that was ever written must go on loading.
"""

VERSION = 1
