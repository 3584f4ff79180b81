"""The tabs beside Explore."""
