"""Observations, the layout of the parameters, designs, the row kernel, and sums over rows."""
