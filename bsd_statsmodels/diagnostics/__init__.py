"""Residuals, resampling, influence and plots. Plots only draw what the other modules compute."""
