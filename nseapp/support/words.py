"""Numbers of things, as a sentence has them."""


def counted(count: int, thing: str, things: str = "") -> str:
    """Such as "1 band" or "1,200 bands". `things` is a plural that does not just add an s."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"
