"""The stress for a required life, and the failures to come."""
