"""Tests within one model, and whether one model contains another."""
