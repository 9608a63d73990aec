"""Robots' names. Each becomes a ROS namespace, so it must be a ROS name token."""

import re
import unicodedata
from collections.abc import Mapping

from convex_consensus.core.errors import InputError, Key, unknown

MAX_LENGTH = 100
# ROS allows a leading underscore too, but hides such topics from its tools and its recorder.
NAME_PATTERN = f'^[A-Za-z][A-Za-z0-9_]{{0,{MAX_LENGTH - 1}}}$'


def illegal_name(name: str, key: Key) -> InputError:
    """The error for a name that does not match `NAME_PATTERN`, with one that does."""
    unaccented = unicodedata.normalize('NFKD', name).encode('ascii', 'ignore').decode()
    legal = '_'.join(re.findall('[A-Za-z0-9]+', unaccented))
    if not legal[:1].isalpha():
        legal = f'robot_{legal or 1}'
    return InputError(
        f'ROS cannot use the name {name!r}. Write {legal[:MAX_LENGTH]!r}: a letter, then letters, '
        f'digits and underscores, {MAX_LENGTH} at most.',
        key,
    )


def number_of(name: str, numbers: Mapping[str, int], key: Key = ()) -> int:
    """The place in the fleet of the robot called `name`."""
    if name not in numbers:
        raise unknown('robot', name, numbers, key)
    return numbers[name]
