"""The order of files by the numbers in their names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

_NUMBER = re.compile(r"(\D*?)(-*)\+?(\d+)(?:[.,p](\d+)(?!\d|\.\d))?")
_DOTTED = re.compile(r"\d+(\.\d+){2,}")


class _Number(NamedTuple):
    """A number in a name. Its `place` is how many came before it, and the text since the last."""

    place: tuple[int, str]
    hyphens: int
    whole: str
    fraction: str


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort names by the values of the numbers in them.

    So `frame2` comes before `frame10`, `z-1.5` before `z-1` before `z0`, and `0.25mm` before
    `0.5mm`. Whether a hyphen is a minus sign, and a dot a decimal point, shows only beside the
    other names.
    """
    parsed = {name: _numbers_in(name) for name in names}
    peers = defaultdict(list)
    for numbers, _ in parsed.values():
        for number in numbers:
            peers[number.place].append(number)
    separators = {place: _separating_hyphens(each) for place, each in peers.items()}
    counters = {place for place, each in peers.items() if _counts_after_the_dot(each)}

    def key(name: str) -> tuple[list[tuple[str, float, int]], str]:
        numbers, rest = parsed[name]
        values = []
        for place, hyphens, whole, fraction in numbers:
            sign = -1 if hyphens > separators[place] else 1
            is_decimal = fraction and place not in counters
            size = float(f"{whole}.{fraction}") if is_decimal else int(whole)
            values.append((place[1], sign * size, 0 if is_decimal else int(fraction or 0)))
        return [*values, (rest, -float("inf"), 0)], name

    return sorted(parsed, key=key)


def _numbers_in(name: str) -> tuple[list[_Number], str]:
    """Return the numbers in a name, and the text after the last.

    Dates and times, like 12.30.05, are several numbers.
    """
    text = name.lower().replace("\N{MINUS SIGN}", "-")
    text = _DOTTED.sub(lambda match: match[0].replace(".", "_"), text)
    matches = list(_NUMBER.finditer(text))
    numbers = [
        _Number((n, match[1]), len(match[2]), match[3], match[4] or "")
        for n, match in enumerate(matches)
    ]
    return numbers, text[matches[-1].end() :] if matches else text


def _separating_hyphens(peers: list[_Number]) -> int:
    """Return how many hyphens before these numbers, 0 or 1, are no minus sign.

    A hyphen that every name has joins words, as in `frame-1`, unless they are joined already.
    """
    count, text = peers[0].place
    is_parted = text.endswith(("_", " ", "=", "(", "/")) or (count, text) == (0, "")
    return 0 if is_parted else min(1, *(each.hyphens for each in peers))


def _counts_after_the_dot(peers: list[_Number]) -> bool:
    """Whether the digits after the dot are a counter, as in 1.9 and 1.10, and no decimals.

    Whoever writes decimals pads them all with zeros, or none.
    """
    lengths = [len(each.fraction) for each in peers if each.fraction]
    return any(each.fraction.endswith("0") and len(each.fraction) > min(lengths) for each in peers)
