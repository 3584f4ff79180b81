"""Where an experiment's Q and U are, and the sign of its U."""

from ..errors import InputError, blame
from ..settings import Array, Experiment
from ..settings.polarisation import CONVENTIONS
from ..settings.sources import Source
from .disk import read_npy, size_limit
from .fits_tables import fits_tables
from .maps import MapKeys, SkyMap
from .reading import Reading

_NAMES = "#_STOKES #_POLARISATION #_POLARIZATION #-POLARISATION # STOKES_# #_POL #POL #_MAP"


def usual_columns(letter: str) -> list[str]:
    """Planck's, then WMAP's and healpy's, then others that are met."""
    return _NAMES.replace("#", letter).split()


def _column(source: Source, letter: str, hdu: str | int | None) -> str | int:
    array = source.values if isinstance(source, Array) else read_npy(source, size_limit(source))
    if array is not None:
        if array.ndim != 2 or min(array.shape) not in (2, 3):
            raise InputError("it holds no Q and U. Give the rows T, Q and U, or Q and U.")
        return min(array.shape) - 2 + "QU".index(letter)
    assert not isinstance(source, Array)
    names = [t.names[i] for t in fits_tables(source, hdu) for i in t.columns]
    if found := next((name for name in usual_columns(letter) if name in names), None):
        return found
    raise InputError(
        f"none of its columns ({', '.join(names[:12])}) is named as {letter} usually is. Set "
        'polarisation = { q = "…", u = "…" } to name two, or its \'file\' if they are in another.'
    )


def stokes_keys(experiment: Experiment) -> list[tuple[Source, MapKeys]]:
    """For Q and for U, of a `polarised` experiment that has a map."""
    own, found = experiment.polarisation, []
    assert own and experiment.map
    if isinstance(own.q, Source) != isinstance(own.u, Source):
        raise InputError("only one of 'q' and 'u' is a file. Give two files, or two columns.")
    for letter, given in zip("QU", (own.q, own.u), strict=True):
        if isinstance(given, Source):
            source, column = given, None
        else:
            with blame(source := experiment.map):
                column = _column(source, letter, experiment.hdu) if given is None else given
        keys = column, experiment.hdu, experiment.ordering, experiment.frame, usual_columns(letter)
        found.append((source, MapKeys(*keys, guess=False)))
    return found


def to_cosmo(experiment: Experiment, q: SkyMap, u: SkyMap, reading: Reading) -> str:
    """Give U the sign that HEALPix does, in place, and say which it had."""
    source, key = experiment.map, experiment.polarisation and experiment.polarisation.convention
    if q.nside != u.nside or (q.frame and u.frame and q.frame != u.frame):
        raise InputError("Q and U differ in nside or in frame. Give two maps of one kind.")
    if ((q.values == u.values) | (q.values != q.values)).all() and (q.values**2 > 0).any():
        raise InputError("Q and U are the same map. Check 'q' and 'u'.")
    card = (u.convention or q.convention).strip().lower()
    stated = {"cosmo": "cosmo", "healpix": "cosmo", "iau": "iau"}.get(card)
    if card not in ("", "unknown") and not (stated or key):
        raise InputError(
            f'{source}: its POLCCONV is {card.upper()!r}. Set \'convention\' to "cosmo" or "iau".'
        )
    if key and stated not in (None, key):
        reading.warnings.append(
            f'the header of {source} says {card.upper()}, but convention = "{key}" was used. '
            "Remove the key if the header is right."
        )
    if not (key or stated or isinstance(source, Array)):
        reading.warnings.append(
            f"{source} states no POLCCONV, and was taken as COSMO, as HEALPix has it. In the IAU "
            "convention U has the other sign. Set polarisation's 'convention' to be sure."
        )
    if (taken := key or stated or "cosmo") == "iau":
        u.values[:] *= -1
    return f"{'' if key or stated else 'taken as '}{CONVENTIONS[taken]}"
