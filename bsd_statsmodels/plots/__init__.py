"""The pictures of what ``diagnostics`` computes."""
