"""Turns off the type lookup of Fast DDS 3, which ROS 2 does not need.

It holds back each discovered endpoint until its type has been fetched, in a list that two threads
use with no lock. When many processes start at once, one now and then crashes, or never learns of a
topic's other end. Other middleware, and Jazzy's Fast DDS 2, do not read this profile.
"""

import os
from pathlib import Path

_VARIABLES = 'FASTDDS_DEFAULT_PROFILES_FILE', 'FASTRTPS_DEFAULT_PROFILES_FILE'


def use_profile() -> None:
    """Call this before ROS starts. A user's own profile is left in place."""
    if not any(map(os.environ.get, _VARIABLES)):
        os.environ[_VARIABLES[0]] = str(Path(__file__).with_suffix('.xml'))
