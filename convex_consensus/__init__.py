"""Robots on a directed graph agree on a vector and stop together, with a proven error bound."""
