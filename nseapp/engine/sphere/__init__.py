"""The sphere: its harmonics, its transforms and its pixels."""
