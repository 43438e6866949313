"""The strategy file. Files of every version that was ever written must go on loading."""

FORMAT = "fdir-strategy"
VERSION = 6
