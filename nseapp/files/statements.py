"""What a file's comments state of its table, apart from their remarks on how to use it.

"Beam window function B(l)" is a statement, and may decide how the numbers are read. "To be squared
for a spectrum" is a remark, and may not. Where two statements disagree, the first one holds.
"""

import re

# Instructions, conditions, comparisons and denials.
_REMARK = re.compile(
    r"""(?ix) \b(
        to\ (be|get|give|go|make|obtain|recover|turn|have|form|find|compute|express)
      | must|should|shall|need\w*|can|may|would|will|please|remember|beware
      | multiply|multiplying|divide|dividing|convert|converting|conversion|rescale|square|squaring
      | apply|applies|applying|use|take|plot|get|obtain|gives|yields|becomes|enters
      | before|when|if|unless|then|instead|rather|unlike|whereas|usually|often
      | compare\w*|see|cf|e\.g|other|related|compatible
      | not|never|without|\w+n't
    )\b"""
)
_LABELLED = re.compile(r"[\w ]{1,24}[:=]")  # As in "units: K^2".
# The ends of sentences and clauses, and brackets around three words or more.
_BREAK = re.compile(r"[;,]\s|\.\s+(?=[A-Z])|\s\((?=[^()\s]+\s[^()\s]+\s)|\s-+\s")


def is_remark(text: str) -> bool:
    return bool(_REMARK.search(text))


def _goes_on(before: str, line: str) -> bool:
    """Whether `line` belongs to the sentence on the line `before` it."""
    if not before or before.endswith("."):
        return False
    if before.endswith((":", ",", "=")) or re.search(r"\b(by|of|to|the|with|is|as|in)$", before):
        return True
    return line[:1].islower() and not _LABELLED.match(line)


def _sentences(comments: str) -> list[str]:
    sentences: list[str] = []
    before = ""
    for whole_line in comments.split("\n"):
        line = whole_line.strip("#%!/* \t")
        if _goes_on(before, line):
            sentences[-1] += f"; {line}"
        else:
            sentences.append(line)
        before = line
    return [part for sentence in sentences for part in re.split(r"\.\s+(?=[A-Z])", sentence)]


def statements(comments: str) -> list[str]:
    """The clauses of each sentence, in order, up to the first one that is a remark."""
    stated = []
    for sentence in _sentences(comments):
        for clause in _BREAK.split(sentence):
            if is_remark(clause):
                break
            if clause.strip():
                stated.append(clause.strip())
    return stated
