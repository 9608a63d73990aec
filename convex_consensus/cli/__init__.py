"""The `convex-consensus` command."""
