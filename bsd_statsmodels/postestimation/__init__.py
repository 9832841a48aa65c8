"""Predictions, effects, intervals and tests."""
