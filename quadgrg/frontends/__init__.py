"""The public functions, the command line and the links to other tools."""
