# A small table to put on board, which may give up 0.1 % of the value.
version: 1
minimize: full
tolerance: 0.001
