"""Confidence limits: by the profile likelihood, by simulation, and in the tails."""
