"""Pilots that are short enough for chance to decide whether they are refused."""

from contextlib import suppress
from itertools import islice

import planner


def answers(count, function, *arguments, **options):
    """The first `count` pilots that are not refused, among those of 100 seeds."""

    def each():
        for seed in range(100):
            with suppress(planner.TooLarge):
                yield function(*arguments, basis="simulated", seed=seed, **options)

    return islice(each(), count)
