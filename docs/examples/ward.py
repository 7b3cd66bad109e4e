"""A ward that opens empty and runs for 200 days. It turns patients away when it is full."""

import random


def run(seed, beds):
    rng, now, leaving, lost = random.Random(seed), 0.0, [], []
    while (now := now + rng.expovariate(4)) < 200:
        leaving, stay = [time for time in leaving if time > now], rng.lognormvariate(1.5, 0.5)
        lost.append(len(leaving) == beds)
        if not lost[-1]:
            leaving.append(now + stay)
    return {"lost": lost}
