"""What is refused before anything is allocated. docs/run-files.md lists the same figures."""

NSIDE = 8192
MULTIPOLE = 10_000
BANDS = 500
EXPERIMENTS = 32
DISCS = 1000
MASKS = 16  # In one experiment's list.
SPLITS = 32  # Of one experiment.
MAP_BYTES = 40 * 10**9  # Unpacked.
TEXT_BYTES = 20 * 10**6  # Run files, spectra and beams, unpacked.
PROLATE_WIDTH = 3200  # Multipoles in one band.

# For what a visitor brings to the dashboard, beyond the run that the server was started with.
UPLOAD_BYTES = 4 * 10**9  # All of one visitor's files; also any one file, unpacked.
UPLOAD_FILES = 200
ALL_UPLOAD_BYTES = 20 * 10**9  # Of all visitors together.
UPLOAD_SECONDS = 75 * 60  # For which they outlast their browser's last page.
HELD_BYTES = 6 * 10**9  # One visitor's maps and their transforms, in memory.
UPLOAD_NSIDE = 4096
SIMULATED_PIXELS = 2 * 12 * 2048**2  # Summed over experiments.
