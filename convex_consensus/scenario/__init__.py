"""The scenario file, its graphs, and the plan of which nodes start."""
