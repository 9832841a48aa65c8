"""Residuals, resampling, influence, and the numbers behind the plots."""
