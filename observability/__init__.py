"""Recovery that sees only what the monitors report: its evaluation, its synthesis, and measures of detection."""
