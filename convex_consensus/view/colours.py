"""A robot has the same colour in RViz and in Gazebo."""

import colorsys

# Red, green and blue, from 0 to 1.
Colour = tuple[float, float, float]

_GOLDEN = (5**0.5 - 1) / 2


def robot_colour(number: int) -> Colour:
    """Steps of the golden ratio keep hues apart, however many robots there are."""
    return colorsys.hsv_to_rgb((0.58 + number * _GOLDEN) % 1, 0.7, 0.95)
