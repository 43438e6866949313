# For a review: refine until the strategy is optimal or the larger budget is spent.
version: 1
max-states: 8000000
gap: 0.000001
memory-limit: 16GiB
