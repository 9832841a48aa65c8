"""Observations, the layout of the parameters, designs, a row's likelihood, and sums over rows."""
