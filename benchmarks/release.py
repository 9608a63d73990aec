"""This checkout against release 0.1.0, side by side: rounds a second, and a served call.

The release is taken from the repository's history. The row with loss needs root, iproute2 and
nftables.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from serving import call_seconds
from speed import real_rate, with_loss
from targets import Targets

from convex_consensus.deploy import dds

RELEASE = '514ee52'
CHECKOUT = Path(__file__).resolve().parents[1]


def side_by_side(
    measure: Callable[[Path], float], sources: list[Path], repeats: int
) -> list[float]:
    """The median for each source, of runs that take turns."""
    return np.median(
        [[measure(each) for each in sources] for _ in range(repeats)], axis=0
    ).tolist()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--repeats', type=int, default=5)
    parser.add_argument('--inside', type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        sources = [CHECKOUT, options.inside]
        print(side_by_side(lambda each: real_rate(10, each)[0], sources, options.repeats))
        return 0
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder, dds.claimed_domain() as domain:
        archive = subprocess.check_output(['git', 'archive', RELEASE], cwd=CHECKOUT)
        subprocess.run(['tar', 'x', '-C', folder], input=archive, check=True)
        sources = [CHECKOUT, Path(folder)]
        dds.enter(domain)
        new, old = side_by_side(lambda each: real_rate(10, each)[0], sources, options.repeats)
        targets.at_least(f'rounds a second, d = 10: {new:.3g} against {old:.3g}', 0.8, new / old)
        new, old = side_by_side(
            lambda each: 1e3 * call_seconds({}, 5, each), sources, options.repeats
        )
        targets.at_most(f'ms a call on a ring of 12: {new:.3g} against {old:.3g}', 1.2, new / old)
        if os.geteuid() == 0:
            for name in 'FASTDDS_DEFAULT_PROFILES_FILE', 'FASTRTPS_DEFAULT_PROFILES_FILE':
                os.environ.pop(name, None)  # the namespace keeps these runs at home
            inner = [sys.executable, __file__, f'--repeats={options.repeats}', '--inside', folder]
            new, old = with_loss(10, inner)
            targets.at_least(
                f'rounds a second, 10% loss: {new:.3g} against {old:.3g}', 1, new / old
            )
    return targets.exit_code


if __name__ == '__main__':
    sys.exit(main())
