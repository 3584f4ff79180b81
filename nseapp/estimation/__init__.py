"""A whole run: the phases of the pipeline and of the checks, what they refuse, and the result."""
