"""Per gate, rules of the form "when X fails, claim Y unless Z has failed": from machines, and to machines."""
