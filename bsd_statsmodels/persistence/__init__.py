"""Saved files: the schema of each format, migrations, and the paths that old pickles name."""
