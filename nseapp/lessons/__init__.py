"""The lessons. Their words and controls are in data/lessons.toml."""
