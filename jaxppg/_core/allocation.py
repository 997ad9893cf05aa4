"""Allocates people to groups by their own names, so that nobody's group depends on the others."""

import hashlib
import re
import unicodedata

_GOLDEN = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio, whose multiples spread most evenly.


def name_hash(*parts: object) -> int:
    """Returns a number below 2**64 for the parts. Splits rest on it, so it must not change."""
    text = "/".join(map(str, parts)).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.sha256(text).digest()[:8])


def position(name: str, groups: int, salt: str) -> float:
    """Returns a uniform pseudo-random position in [0, groups), whose whole part is the group.

    Most people are numbered, as in "subject7". They get permuted-block randomisation, which keeps
    even a small set balanced: numbers 1 to `groups` fill every group once, and so on.

    Args:
        name: The person. Letter case and leading zeros do not matter.
        groups: How many groups there are.
        salt: Another salt gives another allocation.
    """
    name = unicodedata.normalize("NFC", name.casefold())
    series = re.sub(r"\d+", "#", name)
    block, index = divmod(sum(map(int, re.findall(r"\d+", name))) - 1, groups)
    order = sorted(range(groups), key=lambda group: name_hash(salt, series, block, group))
    return order[index] + ((name_hash(salt, series) + block * _GOLDEN) % 2**64 >> 32) / 2**32
