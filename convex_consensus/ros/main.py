"""`convex-consensus-nodes FILE`: one process of a plan. Started by `run` and the launch files."""

import os
import signal
import sys
from pathlib import Path


def main() -> int:
    """Run the nodes that the file names, until they finish or whoever started them is gone."""
    # Until the host takes over there is nothing to stop gently, and no call for a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parent = os.getppid()
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_file():
        print('This starts one process of a plan. Use `convex-consensus run`.', file=sys.stderr)
        return 2

    from convex_consensus.ros import nodes
    from convex_consensus.ros.host import Host
    from convex_consensus.scenario.process import Process

    host = Host(sys.argv[2:])
    nodes.start(host, Process.load(Path(sys.argv[1])))
    host.run(stop=lambda: os.getppid() != parent)
    return 0


if __name__ == '__main__':
    sys.exit(main())
