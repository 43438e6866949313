"""Plays a net by the rules of GSPNs. Storm needs far longer, since its guards grow with the square of the net."""

from collections import Counter
from functools import cache
from itertools import groupby

from nddft.formats.petri.net import FAILED
from tests.naive.chain import Chain


def chain_of(net):
    """The chain of the tangible markings. No place may outgrow its capacity."""
    slot, priority = {place.name: number for number, place in enumerate(net.places)}, net.priorities()
    ranked = sorted(net.transitions, key=lambda each: -priority[each.level])
    *immediate, timed = [list(same) for _, same in groupby([*ranked, None], key=lambda each: each and each.level)]

    def moves(marking, transitions):
        for each in filter(None, transitions):
            if all(marking[slot[place]] >= tokens for place, tokens in each.inputs.items()) and all(
                marking[slot[place]] < tokens for place, tokens in each.inhibitors.items()
            ):
                after = list(marking)
                for place in {*each.inputs, *each.outputs}:
                    after[slot[place]] += each.outputs[place] - each.inputs[place]
                    assert after[slot[place]] <= net.places[slot[place]].capacity
                yield each.weight, tuple(after)

    def spread(weighted):
        ends = Counter()
        for weight, marking in weighted:
            for end, chance in rest(marking).items():
                ends[end] += weight * chance
        return ends

    @cache
    def rest(marking):
        for transitions in immediate:
            if enabled := list(moves(marking, transitions)):
                total = sum(weight for weight, _ in enabled)
                return spread((weight / total, after) for weight, after in enabled)
        found.append(marking)
        return {len(found) - 1: 1.0}

    found = []
    initial = Counter(rest(tuple(place.tokens for place in net.places)))
    rates = [spread(moves(marking, timed)) for marking in found]  # grows on the way
    down = {number for number, marking in enumerate(found) if marking[slot[FAILED]]}
    return Chain(initial, rates, down, True, False)
