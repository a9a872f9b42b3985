"""Which state is which, from the names that columns, rows or files give them."""

import re
from collections.abc import Sequence

Label = tuple[str, ...]

_NUMBER = re.compile(r"-?\d+(?:[._p,]\d+)?(?:e[+-]?\d+)?")


def stated_order(labels: Sequence[Label]) -> list[int] | None:
    """Return the order of labels that each say "state N", or that differ only as off and on."""
    numbers = [re.search(r"\bstate (\d+)(?!\S)", " ".join(label)) for label in labels]
    keys = [int(match[1]) for match in numbers if match]
    if len(set(keys)) == len(labels):
        return _argsort(keys)
    differing = _differing(labels)
    switches = [tuple(word for word in label if word in ("off", "on")) for label in differing]
    if sorted(switches) != [("off",), ("on",)]:
        return None
    # In "bit 0 (ON)" the bit is what the board is sent.
    bits = [tuple(word for word in label if word.isdigit()) for label in differing]
    return _argsort(bits if sorted(bits) == [("0",), ("1",)] else switches)


def column_order(labels: Sequence[Label]) -> list[int] | None:
    """Return the order of the states in a table's columns, or None if their names can be read in two ways."""
    given = list(range(len(labels)))
    if order := stated_order(labels):
        return order
    differing = _differing(labels)
    endings = ["".join(label[-1:]) for label in differing]
    # A unit after the number leaves the columns' order, also where all share it and `_differing` drops it.
    ends_in_number = all(label and _NUMBER.fullmatch(label[-1]) for label in labels)
    if not (ends_in_number and all(map(_NUMBER.fullmatch, endings)) and len(set(endings)) == len(labels)):
        return given
    orders = _numeric_orders(endings)
    if given in orders:
        return given
    one_number = all(sum(bool(_NUMBER.match(word)) for word in label) == 1 for label in differing)
    return orders[0] if one_number and orders[0] == orders[1] else None


def file_order(labels: Sequence[Label]) -> list[int] | None:
    """Return the order of files in a folder, or None unless their names leave no doubt."""
    if order := stated_order(labels):
        return order
    matches = [_NUMBER.match(label[0]) if len(label) == 1 else None for label in _differing(labels)]
    numbers = [match[0] for match in matches if match]
    units = {match.string[match.end() :] for match in matches if match}
    if len(set(numbers)) != len(labels) or len(units) != 1:
        return None
    first, second = _numeric_orders(numbers)
    return first if first == second else None


def _differing(labels: Sequence[Label]) -> list[Label]:
    """Return the labels less the words with which all of them begin or end."""
    found = list(labels)
    while all(found) and len({label[0] for label in found}) == 1:
        found = [label[1:] for label in found]
    while all(found) and len({label[-1] for label in found}) == 1:
        found = [label[:-1] for label in found]
    return found


def _numeric_orders(numbers: Sequence[str]) -> tuple[list[int], list[int]]:
    """Sort in the two ways that may be meant: a bias of -5 may come before or after 0, and 1_10 may be 1.1."""
    signed = [float(re.sub("[_p,]", ".", text)) for text in numbers]
    sizes = [[abs(float(part)) for part in re.sub("[p,]", ".", text).split("_")] for text in numbers]
    return _argsort(signed), _argsort(sizes)


def _argsort(keys: Sequence[float] | Sequence[Label] | Sequence[list[float]]) -> list[int]:
    return sorted(range(len(keys)), key=lambda index: keys[index])
