"""The aggregate of many maps: its scatter over that of the best of them, and its time.

Every scatter is a simulated error bar. Those come from the same probes, so their ratios are good to
about 1 %. It takes a quarter of an hour.
"""

import common
import numpy as np
import skies

import nseapp

BANDS = [[21, 40], [41, 60], [61, 90], [91, 125]]
DISC = dict(discs=[[300, -50, 35]])
GALAXY = dict(galaxy=0.7, holes=200)
# The keys of map i among n.
CASES = {
    "One mask and one beam": lambda i, n: dict(mask=GALAXY),
    "One patch and one beam": lambda i, n: dict(mask=DISC),
    "One mask, beams of 60′ to 200′": lambda i, n: dict(mask=GALAXY, beam=60 + 140 * i / n),
    "One narrow beam among wide ones": lambda i, n: dict(mask=GALAXY, beam=200 if i else 60),
    "One deep map among noisy ones": lambda i, n: dict(mask=GALAXY, noise=150 if i else 1),
    "A deep wide beam among noisy narrow ones": lambda i, n: dict(
        mask=GALAXY, beam=60 if i else 200, noise=150 if i else 1
    ),
    "Two masks": lambda i, n: dict(mask=GALAXY if i % 2 else DISC),
    "Nested cuts": lambda i, n: dict(mask=dict(galaxy=0.7 - 0.05 * i / n)),
    "One cut, with more and more holes": lambda i, n: dict(mask=dict(galaxy=0.7, holes=200 + i)),
}


def run(case, count, **keys):
    usual = dict(nside=64, beam=120, noise=1, polarisation=dict(noise=0.02))
    experiments = [usual | dict(name=f"E{i}") | case(i, count) for i in range(count)]
    return nseapp.Settings(experiments=experiments, bands=BANDS, **keys)


def over_the_best(case, count, pair):
    fields = "T" if pair == "TT" else "EB"
    spectra = nseapp.estimate(run(case, count, errors="simulated", fields=fields)).of(pair)
    ours, *each = (spectrum.error for spectrum in spectra.values())
    ratios = ours / np.min(each, axis=0)
    return f"{ratios.min():.3f}–{ratios.max():.3f}"


def seconds(case, count):
    skies.forget()
    return common.timed(nseapp.estimate, run(case, count))


if __name__ == "__main__":
    print(common.processor())
    common.print_table(
        ["maps", "TT, 8 maps", "TT, 32 maps", "plain BB, 8 maps", "time, 32 maps over 4"],
        (
            (
                name,
                *(over_the_best(case, *one) for one in ((8, "TT"), (32, "TT"), (8, "BB"))),
                f"{seconds(case, 32) / seconds(case, 4):.1f}",
            )
            for name, case in CASES.items()
        ),
    )
