"""Results as text for people. Each opens with its answer, and every number says what it is."""
