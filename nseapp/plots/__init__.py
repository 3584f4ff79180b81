"""Numbers in, pictures out; no widgets. What follows a slider is in `frames`."""
