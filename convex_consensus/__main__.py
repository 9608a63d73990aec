"""`python -m convex_consensus` is `convex-consensus`."""

import sys

from convex_consensus.cli.main import main

sys.exit(main())
