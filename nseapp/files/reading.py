"""Which channel some inputs are read for, and what is learnt while they are read."""

from dataclasses import dataclass, field

from ..errors import InputError


@dataclass
class Reading:
    """`notes` say how each input was read. `warnings` name each choice that had to be guessed."""

    polarised: bool = False  # The inputs are those of Q and U.
    borrowed: tuple[str, ...] = ()  # The keys that Q and U take over from the temperature.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What is known to be wrong, with the key that settles it. A run refuses these, and `info`
    # still describes the file.
    faults: list[str] = field(default_factory=list)
    assumed: set[str] = field(default_factory=set)  # Of unit and convention, if nothing states it.
    convention: str = "cosmo"  # That which U was taken to be in.
    is_noise_doubled: bool = False  # Q and U were given twice the temperature's variance.

    def chose(self, source: object, what: str, chosen: str, others: list[str], key: str) -> None:
        """One of several was taken unasked."""
        if not others:
            return
        listed = ", ".join(others[:8])
        if len(others) > 8:
            listed += f" and {len(others) - 8} more"
        self.warnings.append(
            f"{source} holds several, and the {what} {chosen} was taken, not {listed}. "
            f"Set '{key}' to choose."
        )

    def passed_over(self, key: str, source: object, named: str, offered: str) -> None:
        """A key has `named` the temperature's column, where the file has `offered` Q's and U's."""
        if key in self.borrowed:
            self.warnings.append(
                f"the {key} of Q and U is {named} of {source}, as named for the temperature, "
                f"though that file also has {offered}. Give the polarisation its own '{key}'."
            )

    @property
    def concerns(self) -> list[str]:
        """Its faults, and then its warnings."""
        return [*self.faults, *self.warnings]

    def refuse_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults[0])
