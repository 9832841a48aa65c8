"""Formulas under patsy and formulaic, with designs that can be saved and applied anew."""
