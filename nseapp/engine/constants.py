"""The constants that were chosen for the estimator, and those that the checks have in common.

A number that stands elsewhere in the engine is a fact, is derived in its comment, guards against
rounding, sets how work is divided, or describes one check or one simulated look.
`benchmarks/constants.py` halves and doubles the estimator's.
"""

from typing import NamedTuple

# ---- Precision

# A share of a band's power, or of a mask's mean square, that counts as nothing. f is no finer.
NEGLIGIBLE = 1e-4
NOISELESS = 1e-12  # The n² of a map with no noise, in band powers: far under rounding error.
DEAD_BEAM = 1e-10  # Dividing by less would overflow single precision in n²/B².
# What may be left out of f and n², in rounding errors: a part in 5,000 in single precision.
TOLERANCE = 1600
ROUGH = 15  # In tolerances, for a and the like. What they then lack is a ripple that cancels.
# In tolerances: the share of a needlet's energy that γ may take from copies of a folded patch. A
# share s moves Ĉ by √(2s) error bars, so this is a hundredth of one.
CROSSTALK = 0.25
# Above this multipole a tapered mask is first tried at half the resolution. That is enough if the
# top quarter of its multipoles has under this many tolerances, since ψ² damps them further.
HALVING_LMAX = 1000
HALVING_SLACK = 25
# By spin: the least n² over f times the quietest pixel's. Rounding must not make a point look
# quieter. A needlet of spin 2 lies elsewhere than that of f, so it may well see less.
LEAST_NOISE = {0: 1 / 2, 2: 1 / 50}
ENOUGH_MODES = 150  # A variance that rests on so many is good to 12 %, and nearly Gaussian.
COARSE_LMAX = 128  # It holds a mask's outline, and transforms to it cost next to nothing.
EDGE_LMAX = 800  # Edges are resolved this far, well beyond the first peak, which leaks most.
# ℓmax+1 rings integrate γ² exactly. To follow a mask's edges, low bands get three times as many,
# within these limits.
RINGS = 48, 300

# ---- Instruments

# A filter that leaves less of the power leaves nothing. No measured response is trusted below 1 %
# in amplitude.
LEAST_TRANSFER = 1e-4
GREATEST_CONTRAST = 100  # Sky whose variance is more times that of the deep part is masked.
STEEP_DEPTH = 10  # A range of variance over which n² needs all the harmonics of the noise.
HOLE_RADIUS = 2.0  # In degrees. The holes of point sources in published masks are smaller.

# ---- Pure B

# A mask's roughness is the share of its curvature in the top third of its multipoles. A sharp edge
# has 0.8. Under the first value its harmonics are followed no further. Over the second, it is
# refused.
ROUGHNESS = 0.02, 0.55
TAPER_PIXELS = 4.44  # A taper this wide is well under that second value.
# In 1/sr², the mean of |ððW|² on masked pixels. This much leaks a thousandth of the lensing B.
RINGING = 300
BLUR = 13  # The β of the Kaiser window that smooths a mask which rings more.
INSIDE = 0.9998  # The blurred share of observed sky at which such a mask is cut first.
MARGIN = 40  # Rings beside a footprint, on which that ringing is followed.
IMPURE = 0.005  # Of BB: where pure B stops. Well below its last multipole, NaMaster's has as much.

# ---- Splits

SPLIT_BIN_WIDTH = 0.08  # The least share of its ℓ that a point of a measured noise spectrum spans.
DEPTH_PIXELS = 1000  # The depth is averaged over this many, and so is good to 6 %.
LEAST_DEPTH = 1e-3  # Of the median. Ringing must not make any sky look noiseless.
LEAST_FINE_NOISE = 0.01  # With less than this above the bands, the noise has been smoothed away.
LEAST_SPLIT = 0.1  # A split is taken to bring at least this much of the noise that its share says.

# ---- The weights

LEAST_THRESHOLD = 0.05  # Any lower, and a patch's box would grow with the needlet's faint tails.
# Every needlet's tails touch some mask, and f is only good to 0.001. So any threshold above this
# one means the same: next to nothing of the needlet is masked.
HIGHEST_THRESHOLD = 0.997
SOURCE_THRESHOLD = 0.5  # Of the EE whose leak is taken off BB. A threshold does best there.
# κ: the share of a leak's variance that maps under one mask do not have in common. Their beams
# differ, so weights that cancelled all of it would rest on more than the model of the leak knows.
UNSHARED_LEAK = 0.1


class _LeakCounts(NamedTuple):
    """How many times each part of a leak counts in d², beside noise of its size."""

    same_field: float = 0.5  # Much of it is the band's power from nearby, which is signal too.
    other_field: float = 3.0  # False B lies on a line, so it scatters more.
    large_scales: float = 3.0  # They have few modes.
    tilt: float = 2.0  # A beam that falls across a band leaves it fewer modes, and needs undoing.


LEAK_COUNTS = _LeakCounts()

# ---- The response

RESPONSE_MARGIN = 500  # The sky is followed this far above a band.
POLARISED_REACH = 2000  # E is so blue that it leaks into low bands all the way to its damping.
DIPOLE_REACH = 30  # Over √fsky: the multipole above which the dipole's fit takes nothing.
# A band takes the probes of the first tier that holds it, which are made only that far. The tiers
# end at this multipole, at twice that, and so on. Those of a higher tier only add detail.
FIRST_TIER = 96
ABOVE_TIER = {0: 128, 2: RESPONSE_MARGIN}  # By spin: how far above it the sky of a probe goes.
PROBES_PER_MAP = 4  # They share one map of a band, each on every fourth ring.
MOST_PROBES = 64  # For one response.
# In error bars, of a response: for bands that end by `CHEAP_PROBES`, and for the rest. Most of
# those are twice as precise with their first probes. No band's bias should reach 0.2.
PROBE_PRECISION = 0.04, 0.07
CHEAP_PROBES = 384
LARGEST_SCALES = 15  # The multipole below which the probes of high bands fade out.
FAR_LEAK = 0.1  # ε: the share of the probes' correction that goes where a uniform sky should do.
# How far the truth may drift from the prior between one band and the next, and how far its tilt may
# bend in an e-fold of ℓ. That is a loose restraint: it only decides what the bands cannot.
DRIFT = 0.1

# ---- Error bars

# An analytic one starts to be off by a tenth with under `ENOUGH_MODES` in each field, or at these.
MUCH_LEAK = 0.15  # Of the variance of γ̃. Weighted edges allow twice that, with twice the modes.
MUCH_SCATTER = 0.45  # The leak's, over the error bar, to which it adds in quadrature.
# The probes behind a simulated one, in the first tiers and in the rest. Few modes need the most.
ERROR_PROBES = 128, 64, 48, 32
LEAST_OVERLAP = 0.02  # It keeps a sliver of kept sky from claiming endless modes.
MOST_CORRELATED = 0.99  # T and E, so that their joint covariance can be inverted.

# ---- Pseudo-C_ℓ

# A mask measures separations well while its correlation is over this share of that at none. Bins
# are `BIN_WIDTH` times π over the largest such separation.
WELL_MEASURED = 0.005
BIN_WIDTH = 1.3

# ---- The checks: what they allow for

SKY_AMPLITUDE = 0.07  # The rms share by which the true sky may differ from the assumed one,
SKY_SHAPE = 0.03  # and that for each factor of e in ℓ, and in each band alone.
NOISE_PRECISION = 0.005  # That of n², for a noise that is stated.
NOISE_AT_EDGES = 0.2  # The share of n² (1 − f) that is uncertain, once the beam is divided out.
LEAST_GAIN = 5e-4  # Two maps' amplitudes that differ by less move no result.
CAUSE_PRECISION = 0.1  # A cause need only predict its effect to within this share.
CAUTION = 30.0  # A point's systematic error counts this many times against its weight.
PATCHINESS = 3  # A tile's leak is about one mode squared, which is often so many times its mean.

# ---- The checks: what they test, and when they blame

FITS = 1e-3  # The p-value of what is left, above which some causes account for the measurements.
NEEDED_CHI2 = 9  # What one cause must take away to be blamed. A second must take twice that.
LEAST_MODES = 12  # With fewer, a mean is too far from Gaussian to be tested. A tile needs half.
LEAST_UNMASKED = 0.5  # The f of the points that are tested.
STEEPEST_BEAM = 100  # Its greatest value in a band over its least, if it is to be divided out.
TILES = 48  # On the sky that one map observes.
EVEN_DEPTH = 0.03  # Noise whose variance differs by less between tiles has no trend to test.
SAME_SKY = 0.25  # Of the sky's power. No band of two different skies has as much in common.
# Radii, times a band's last multipole. The needlets that a source lights up lie within the first,
# and the second holds a hundred modes to set them against.
SOURCE_RADII = 18, 45
