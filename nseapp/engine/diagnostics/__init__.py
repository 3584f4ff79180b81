"""Maps set against their settings, and against each other."""
