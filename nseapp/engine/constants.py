"""The constants that were chosen, and could have been chosen otherwise."""

from typing import NamedTuple

# The weights

NOISELESS = 1e-12  # The n² of a map with no noise, in band powers: far under rounding error.
# The share of a leak's variance that maps under one mask do not have in common. Their beams differ,
# so weights that cancelled all of it would rest on more than the model of the leak knows.
UNSHARED_LEAK = 0.1


class _LeakCounts(NamedTuple):
    """How many times each part of a leak counts in d², beside noise of its size."""

    same_field: float = 0.5  # Much of it is the band's power from nearby, which is signal too.
    other_field: float = 4.0  # False B lies on a line, so it scatters more.
    large_scales: float = 3.0  # They have few modes.
    tilt: float = 2.0  # A beam that falls across a band leaves it fewer modes, and needs undoing.


LEAK_COUNTS = _LeakCounts()

# The probes

# In error bars, of a response: for bands that end by `CHEAP_PROBES`, and for the rest. Most of those
# are twice as precise with their first probes. No band's bias should reach 0.2.
PROBE_PRECISION = 0.04, 0.07
CHEAP_PROBES = 384
# What the probes add to the kept share of the leak from far multipoles, over that from near ones.
FAR_LEAK = 0.1
MOST_PROBES = 64  # For one response.
LARGEST_SCALES = 15  # The multipole below which the probes of high bands fade out.
TURNS = 4  # The probes that share one map of a band, each on every fourth ring.

# Masks

HOLE_RADIUS = 2.0  # In degrees. The holes of point sources in published masks are smaller.
