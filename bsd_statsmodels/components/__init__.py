"""What can be added to a family. Each is a folder behind ``likelihood.component.Component``."""
