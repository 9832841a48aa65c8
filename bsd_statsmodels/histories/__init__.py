"""Conditions that change: lives under a history of spells, by cumulative exposure."""

from . import sums  # noqa: F401, since it registers the sums over an Exposed's support
