"""Damped Newton ascent of any smooth objective. It knows nothing of lifetimes."""
