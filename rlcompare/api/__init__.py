"""The Python interface. Like the command line, it only turns arguments into a `Spec`, and shows the result."""
