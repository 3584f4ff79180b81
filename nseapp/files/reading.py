"""What is learnt while an input is read."""

from dataclasses import dataclass, field


@dataclass
class Reading:
    """`notes` say how each input was read. `warnings` name each choice that had to be guessed."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def chose(self, source: object, what: str, chosen: str, others: list[str], key: str) -> None:
        """One of several was taken unasked."""
        if others:
            listed = ", ".join(others[:8]) + f" and {len(others) - 8} more" * (len(others) > 8)
            self.warnings.append(
                f"{source} holds several, and the {what} {chosen} was taken, not {listed}. "
                f"Set '{key}' to choose."
            )
