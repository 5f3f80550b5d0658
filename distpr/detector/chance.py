"""Telling a count that means something from one that chance would give."""

import math

SURE = 9.0
"""A surprise that chance gives less than once in 10,000 tries."""


def surprise(found: float, tries: float, share: float) -> float:
    """Return how strongly `found` successes in so many `tries` show a chance above `share`.

    That is the logarithm of the binomial likelihood ratio, and 0 if they show no such thing. Chance
    gives a surprise of `s` less often than `exp(-s)`.
    """
    if found <= share * tries:
        return 0.0
    outcomes = (found, share), (tries - found, 1 - share)
    return sum(n * math.log(n / (tries * chance)) for n, chance in outcomes if n)
