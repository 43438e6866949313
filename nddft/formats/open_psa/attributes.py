"""The names of the attributes in which a file keeps what the format has no place for. Other tools pass over them."""

NAME = "fdir-name"  # of an event or gate whose name is no identifier
TOP = "fdir-top"  # of the model
TIME_UNIT = "fdir-time-unit"  # of the model
