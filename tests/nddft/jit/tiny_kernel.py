"""Kernels that compile in a moment."""

import math

from nddft.jit import routine


@routine
def first(values):
    return values[0]


@routine
def count_up(counts, steps):
    for step in range(steps):
        counts[step % len(counts)] += 1


@routine
def logarithms(values):
    for place in range(len(values)):
        values[place] = math.log(values[place])
