"""Models, results, summaries and comparisons, as users call them."""
