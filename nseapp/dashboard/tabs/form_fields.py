"""The fields of the experiment form. Each is named by the path of its key, as in `noise.rms`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from ...settings import Experiment, Mask, Noise, Table
from ...settings.checks import Check, Kind, keys_of, number
from ...settings.polarisation import CONVENTIONS, Polarisation
from ...settings.sources import FRAME_NAMES, HDU, ORDERINGS, power_table

SEVERAL, PAIR = "several", "pair"  # Kinds of mask and of noise that only the form has.
SPLITS = ":splits"  # The choice of map that stands for the key `splits`.
_HEADER = {"": "As the header says"}
_COLUMN = "Its name, or its number from 0."
_PREMASKED = {"": "Find out", "true": "Yes", "false": "No"}


@dataclass(frozen=True, kw_only=True)
class Field:
    """It is shown if all its `conditions` hold.

    "noise=rms hits" holds while the field `noise` has one of these values, "map=*" while `map` has
    any, and "map!=x" while it has not that one.
    """

    name: str
    label: str
    hint: str
    check: Check | None = None
    choices: Mapping[str, str] | None = None
    is_file: bool = False
    is_list: bool = False  # Of the names of files.
    is_rare: bool = False
    conditions: tuple[str, ...] = ()

    def is_shown(self, form: Mapping[str, str]) -> bool:
        for condition in self.conditions:
            name, wanted = condition.split("=")
            value = form.get(name.removesuffix("!"), "")
            if bool(value if wanted == "*" else value in wanted.split(" ")) == name.endswith("!"):
                return False
        return True


def _key(owner: type, name: str, label: str, hint: str, *conditions: str, **more: object) -> Field:
    """The field for one of the keys of an `owner`."""
    (check,) = (
        item.metadata["check"] for item in fields(owner) if item.name == name.split(".")[-1]
    )
    field = Field(name=name, label=label, hint=hint, check=check, conditions=conditions)
    return replace(field, **more)  # type: ignore[arg-type]


def _table(path: str, what: str, hint: str, none: str, *conditions: str) -> list[Field]:
    """A file of values against ℓ, and the keys on how to read it."""
    is_power = path.endswith("spectrum")
    file = Field(
        name=f"{path}.file",
        label=what,
        hint=hint,
        choices={"": none},
        is_file=True,
        conditions=conditions,
    )

    def key(name: str, label: str, hint: str, choices: dict[str, str] | None = None) -> Field:
        shown = *conditions, f"{file.name}=*"
        return _key(
            Table, f"{path}.{name}", f"{what}: {label}", hint, *shown, choices=choices, is_rare=True
        )

    keys = [
        key("column", "column", _COLUMN),
        key("hdu", "extension", HDU),
        key("lmin", "first ℓ", "Only for a table with no column of multipoles."),
    ]
    if is_power:
        keys.append(key("kind", "holds", "Nℓ, or ℓ(ℓ+1)Nℓ/2π.", _HEADER | {"cl": "Nℓ", "dl": "Dℓ"}))
        keys.append(key("unit", "unit", "K, mK or uK, whose square it is in."))
    else:
        usual = _HEADER if path.endswith("beam") else {"": "Power, as is usual"}
        choices = usual | {"false": "Amplitude", "true": "Power"}
        keys.append(key("squared", "holds", "The amplitude, or its square.", choices))
    if path.endswith("beam"):
        hint = "Whether the table was multiplied by it."
        choices = {"": "Not stated", "false": "Not in the table", "true": "In the table"}
        keys.append(key("has_pixel_window", "pixel window", hint, choices))
    return [file, *keys]


def _family(path: str, family: type[Kind], selector: Field) -> list[Field]:
    """The choice among the kinds of mask or of noise, and the keys of all of them."""
    labels = {name: kind.label for name, kind in family.kinds.items()}
    found = [replace(selector, choices={**(selector.choices or {}), **labels})]
    keys = {item.name: item for kind in family.kinds.values() for item in keys_of(kind)}
    # The keys that name a kind come first, so that they stand beside the choice.
    for item in sorted(keys.values(), key=lambda item: item.name not in family.kinds):
        kinds = [n for n, kind in family.kinds.items() if item.name in kind.__dataclass_fields__]
        conditions = *selector.conditions, f"{path}={' '.join(kinds)}"
        name, about = f"{path}.{item.name}", item.metadata
        if about["check"] is power_table:
            found += _table(name, about["label"], about["hint"], "None", *conditions)
            continue
        blank = {"": "Choose…"} if about.get("file") else _HEADER
        has_choices = about.get("file") or about.get("choices")
        found.append(
            Field(
                name=name,
                label=about["label"] or item.name,
                hint=about["hint"],
                check=about["check"],
                choices=blank | about.get("choices", {}) if has_choices else None,
                is_file=about.get("file", False),
                is_rare=about.get("rare", False),
                conditions=conditions,
            )
        )
    return found


def _footprint(owner: type, prefix: str, none: str, *conditions: str) -> list[Field]:
    selector = Field(
        name=f"{prefix}mask",
        label="Mask",
        hint="Which sky is trusted.",
        choices={"": none, SEVERAL: "Several, multiplied"},
        conditions=conditions,
    )
    names = Field(
        name=f"{prefix}mask.{SEVERAL}",
        label="Mask files",
        hint="Their names, with semicolons between.",
        is_list=True,
        conditions=(*conditions, f"{prefix}mask={SEVERAL}"),
    )
    taper = "Taper (°)", "The width over which the mask's edge is softened."
    of_holes = "Holes' taper (°)", "The same for small holes. Empty takes the edge's."
    return [
        *_family(selector.name, Mask, selector),
        names,
        _key(owner, f"{prefix}apodize", *taper, *conditions),
        _key(owner, f"{prefix}apodize_holes", *of_holes, *conditions),
    ]


def _noise_and_beam(prefix: str, noises: dict[str, str], *conditions: str) -> list[Field]:
    selector = Field(
        name=f"{prefix}noise",
        label="Noise",
        hint="How the noise is stated.",
        choices=noises,
        conditions=(*conditions, f"map!={SPLITS}"),  # Splits show their own.
    )
    width = Field(
        name=f"{prefix}beam.fwhm",
        label="Beam FWHM (arcmin)",
        hint="The full width at half maximum.",
        check=number(0, 3600, "arcmin"),
        conditions=(*conditions, f"{prefix}beam.file="),
    )
    beam = "Beam", "A Gaussian, or an uploaded table of Bℓ.", "Gaussian"
    left = "An uploaded table of the share of the power that the map-maker leaves at each ℓ."
    return [
        *_family(selector.name, Noise, selector),
        *_table(f"{prefix}beam", *beam, *conditions),
        width,
        *_table(f"{prefix}transfer", "Filter", left, "As for T" if prefix else "None", *conditions),
    ]


def _reading(owner: type, prefix: str, *conditions: str) -> list[Field]:
    """How a map's file is read."""

    def key(name: str, label: str, hint: str, choices: dict[str, str] | None = None) -> Field:
        return _key(owner, prefix + name, label, hint, *conditions, choices=choices, is_rare=True)

    applied = "Whether the map was multiplied by its mask before it was saved."
    return [
        key("hdu", "Map extension", HDU),
        key("ordering", "Map ordering", "The order of the map's pixels.", _HEADER | ORDERINGS),
        key("premasked", "Mask already applied", applied, _PREMASKED),
    ]


def _map() -> list[Field]:
    def key(name: str, label: str, hint: str, *conditions: str, **more: object) -> Field:
        return _key(Experiment, name, label, hint, *conditions, **more)

    source = "An uploaded HEALPix or CAR file, several splits, or a simulation of the shared sky."
    own = "One number, or one for each band. It overrides the slider."
    listed = (
        "Their files, with semicolons between. Each may be followed by a comma and its weights."
    )
    averaged = (
        "A map-maker averages the sky over each pixel, which smooths it. healpy's synfast and "
        "pixell's rand_map take it at each pixel's centre, unless they are told otherwise."
    )
    windows = {"": "Yes: averaged", "false": "None: sampled"}
    return [
        key("name", "Name", "What the plots call it."),
        key("group", "Group (optional)", "Experiments of one group also get an estimate together."),
        key(
            "map", "Map", source, choices={"": "Simulated", SPLITS: "Several splits"}, is_file=True
        ),
        key("splits", "Splits", listed, f"map={SPLITS}", is_list=True),
        key("nside", "nside", "The resolution: the map reaches about ℓ = 2 nside.", "map="),
        key("unit", "Unit (if not in the header)", "K, mK or uK.", "map=*"),
        key("column", "Column (optional)", _COLUMN, "map=*"),
        key("lmax", "Highest ℓ", "It takes part in the bands that end by this.", is_rare=True),
        key("threshold", "Its own threshold", own, is_rare=True),
        key("pixel_window", "Pixel window", averaged, choices=windows),
        key(
            "frame", "Frame", "The map's coordinates.", choices=_HEADER | FRAME_NAMES, is_rare=True
        ),
        key("gain", "Gain", "The map and its noise are divided by this.", is_rare=True),
        *_reading(Experiment, "", "map=*"),
    ]


def _polarisation() -> tuple[list[Field], list[Field]]:
    """The fields that are always at hand, and those for what differs from the temperature."""
    prefix, measured = "polarisation.", "polarised=*"

    def key(name: str, label: str, hint: str, *conditions: str, **more: object) -> Field:
        return _key(Polarisation, prefix + name, label, hint, measured, *conditions, **more)

    switch = Field(
        name="polarised",
        label="Q and U",
        hint="By default they are in the map's file, with the mask and beam of T and √2 its noise.",
        choices={"": "Left out", "yes": "Measured"},
    )
    usual = [
        switch,
        key(
            "convention",
            "Convention",
            "U has the other sign in the IAU's.",
            choices=_HEADER | CONVENTIONS,
        ),
        key(
            "efficiency", "Efficiency (optional)", "Q and U, and their noise, are divided by this."
        ),
        key("angle", "Angle (°, optional)", "Q and U are turned back by this much."),
    ]
    noises = {"": "From that of T", PAIR: "As the run file has it, for Q and for U"}
    differing = [
        key(
            "file",
            "File of Q and U",
            "If it is not the map's.",
            choices={"": "The map's"},
            is_file=True,
        ),
        key("q", "Q's column or file", _COLUMN),
        key("u", "U's column or file", _COLUMN),
        key("unit", "Unit", "K, mK or uK."),
        key("frame", "Frame", "The coordinates of their file.", choices=_HEADER | FRAME_NAMES),
        *_reading(Polarisation, prefix, measured),
        *_footprint(Polarisation, prefix, "As for T", measured),
        *_noise_and_beam(prefix, noises, measured),
    ]
    return usual, differing


@dataclass(frozen=True)
class Section:
    title: str
    fields: list[Field]
    is_folded: bool = False
    condition: str = ""


def sections() -> list[Section]:
    """Made on each call, since kinds of mask and noise may be added at any time."""
    usual, differing = _polarisation()
    parts = {
        "Map": _map(),
        "Footprint": _footprint(Experiment, "", "None: the full sky"),
        "Noise and beam": _noise_and_beam("", {}),
        "Polarisation": usual,
    }
    rare = [field for part in parts.values() for field in part if field.is_rare]
    return [
        *(Section(title, [f for f in part if not f.is_rare]) for title, part in parts.items()),
        Section("Where Q and U differ from T", differing, is_folded=True, condition="polarised=*"),
        Section("Less common settings", rare, is_folded=True),
    ]


def all_fields() -> dict[str, Field]:
    return {field.name: field for section in sections() for field in section.fields}


def shown_fields(form: Mapping[str, str]) -> dict[str, Field]:
    return {name: field for name, field in all_fields().items() if field.is_shown(form)}


def naming_fields(selector: str, kind: str) -> list[str]:
    """Those that might state a mask or a noise, once its `kind` is chosen."""
    return [f"{selector}.{kind}", f"{selector}.{kind}.file"]


def asking_only(asked: list[str], title: str) -> list[Section]:
    """The same fields, with all folded away but those `asked` and those that their choices need."""
    every = all_fields()
    names = []
    for name in asked:
        kinds = every[name].choices or ()
        names += [name, *(one for kind in kinds for one in naming_fields(name, kind))]
    names = [name for name in dict.fromkeys(names) if name in every]
    *rest, differing, rare = (
        replace(section, fields=[field for field in section.fields if field.name not in names])
        for section in sections()
    )
    others = [field for section in (*rest, rare) for field in section.fields]
    first = Section(title, [every[name] for name in names])
    return [first, Section("All other settings", others, is_folded=True), differing]
