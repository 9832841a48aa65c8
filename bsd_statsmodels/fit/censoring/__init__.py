"""Observe simulated lives the way the data were observed. docs/bounds.md explains it."""
