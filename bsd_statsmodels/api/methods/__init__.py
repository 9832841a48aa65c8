"""The attributes and methods of results, in a class for each subject."""
