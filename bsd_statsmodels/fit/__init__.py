"""The search for the maximum, the verdict on it, its covariance, and the record of a fit."""
