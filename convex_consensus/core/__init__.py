"""Protocols, stopping rules, hulls, frames and the one-robot state machine. No I/O."""
