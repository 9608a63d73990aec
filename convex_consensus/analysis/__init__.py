"""Bags: writing, reading, the audit and its report. Nothing here needs ROS."""
