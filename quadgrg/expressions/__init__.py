"""One expression graph, its values and its derivatives."""
