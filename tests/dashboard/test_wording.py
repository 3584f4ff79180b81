"""Messages that are written for run files, as the page says them."""

import ast
import re

import pytest
import skies

import nseapp
from nseapp.dashboard.tabs.experiment_form import BLANK, to_form
from nseapp.dashboard.tabs.form_fields import all_fields
from nseapp.dashboard.tabs.form_marks import marks_of
from nseapp.dashboard.wording import in_page_words
from nseapp.settings.run import KEYS

FORM = to_form(BLANK) | {
    "name": "A", "map": "m.fits", "beam.file": "b.txt", "mask": "file", "mask.file": "k.fits",
    "noise": "hits", "noise.hits": "m.fits", "polarised": "yes", "polarisation.q": "Z",
}  # fmt: skip

HEARD = "files", "settings", "estimation", "checks", "engine", "pipeline/warnings.py"
NAMES = "|".join({name.split(".")[-1] for name in all_fields()} | {*KEYS, "enabled"})
SYNTAX = re.compile(rf"'({NAMES})'|\b({NAMES}) = |\{{ ?({NAMES}) ")


def messages(parts):
    """Every text with a space in it, in some parts of the code."""
    for part in parts:
        home = skies.ROOT / "nseapp" / part
        for path in [home] if home.is_file() else sorted(home.rglob("*.py")):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in (node for node in nodes if id(node) not in skipped):
                if isinstance(node, ast.JoinedStr):
                    skipped |= set(map(id, node.values))
                    yield "".join(
                        p.value if isinstance(p, ast.Constant) else "7" for p in node.values
                    )
                elif isinstance(node, ast.Constant) and " " in str(node.value):
                    yield str(node.value)


def test_no_message_keeps_a_key_or_the_syntax_of_a_run_file():
    # These refuse a value of the wrong type, which no field can give, or tell of arrays.
    unreachable = "say what the map holds", "a table such as", "an array is taken"
    keyed = [one for one in messages(HEARD) if SYNTAX.search(one)]
    left = [words for words in map(in_page_words, keyed) if SYNTAX.search(words)]
    assert len(keyed) > 100
    assert [words for words in left if not any(one in words for one in unreachable)] == []


def test_the_note_of_an_empty_band_names_no_key():
    notes = list(messages(["pipeline/needlet_spectra.py", "pipeline/null_spectra.py"]))
    assert any("pure B" in note for note in notes)
    assert [note for note in notes if SYNTAX.search(note)] == []


@pytest.mark.parametrize(
    ("message", "field", "words"),
    [
        (
            "experiment 'A': b.txt mentions a square. Write { file = \"...\", squared = true }.",
            "beam.squared", "b.txt mentions a square. Set “Beam: holds” to Power.",
        ),
        (
            "experiment 'A': b.txt has the columns x, y, and any could be meant. Set 'column'.",
            "beam.column", "Set “Beam: column”.",
        ),
        (
            "experiment 'A': mask: k.fits: it is odd. Check its 'column', as in keep = [1, 2].",
            "mask.file", "“Mask column”, as in “Mask values to keep” = 1, 2.",
        ),
        (
            "experiment 'A': polarisation: noise: m.fits: it has negative values.",
            "noise.hits", "m.fits: it has negative values.",
        ),
        (
            "experiment 'A': m.fits: there is no column 'mask'. Set 'unit' to \"K\" or \"mK\".",
            "unit", "there is no column 'mask'. Set “Unit” to K or mK.",
        ),
        ("experiment 'A': m.fits: there is no column 'Z'.", "polarisation.q", "column 'Z'."),
        ("'A': threshold: there are 2 values for 9 bands.", "threshold", "for 9 bands."),
        ("noise: the key 'sigma0' is missing. Add it.", "noise.sigma0", "hit” is missing. Add it."),
        (
            "experiment 'B': w.fits does not state its frame. Set 'frame' to \"galactic\".",
            "", "B: w.fits does not state its frame. Set “Frame” to Galactic.",
        ),
    ],
)  # fmt: skip
def test_a_refusal_marks_the_field_that_would_correct_it(message, field, words):
    ((name, said),) = marks_of(nseapp.InputError(message), FORM).fields.items()
    assert name == field and said.endswith(words)
