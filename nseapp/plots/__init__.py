"""Numbers in, pictures out; no widgets. Plots that follow a slider are in `live`."""
