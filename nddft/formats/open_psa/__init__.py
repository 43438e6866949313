"""The fault-tree part of the Open-PSA Model Exchange Format. docs/exchange.md is the manual."""

from nddft.formats.open_psa.writer import open_psa_names, write_open_psa

__all__ = ["open_psa_names", "write_open_psa"]
