"""Problem, Options, Result and errors."""
