"""From a certified centroid to velocity commands. No ROS, no clock, no I/O."""
