"""What is refused before anything is allocated. docs/run-files.md lists the same figures."""

NSIDE = 8192
MULTIPOLE = 10_000
BANDS = 500
EXPERIMENTS = 32
DISCS = 1000
MASKS = 16  # In one experiment's list.
MAP_BYTES = 40 * 10**9  # Unpacked.
TEXT_BYTES = 20 * 10**6  # Run files, spectra and beams, unpacked.
PROLATE_WIDTH = 3200  # Multipoles in one band: the prolate takes their cube in time.

# For what a visitor brings to the dashboard, beyond the run that the server was started with.
UPLOAD_BYTES = 4 * 10**9  # All of one visitor's files; also any one file, unpacked.
UPLOAD_FILES = 200
UPLOAD_NSIDE = 4096
SIMULATED_PIXELS = 2 * 12 * 2048**2  # Summed over experiments.
