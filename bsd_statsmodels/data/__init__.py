"""From the caller's arrays, frames and formulas to checked observations, fitted or new."""
