"""Thin ROS 2 nodes over the other packages; the only place that imports rclpy."""
