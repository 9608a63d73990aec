"""The stopping rules, by name."""

from collections.abc import Callable

from convex_consensus.core.certifier import Certifier
from convex_consensus.core.hearing import Hearing
from convex_consensus.core.rules.base import Rule
from convex_consensus.core.rules.box import Box
from convex_consensus.core.rules.fast import fast
from convex_consensus.core.rules.hull import FirstHull, HullDiameter
from convex_consensus.core.rules.radius import Radius

MakeRule = Callable[[Certifier, Hearing], Rule]

# The rules that a user may choose.
RULES: dict[str, MakeRule] = {
    'radius': Radius,
    'hull': HullDiameter,
    'box': Box,
    'fast': fast,
}
# Those, and the ones that a task brings with it.
ALL_RULES: dict[str, MakeRule] = {**RULES, 'first_hull': FirstHull}
