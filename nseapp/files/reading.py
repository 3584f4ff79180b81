"""Which channel some inputs are read for, and what is learnt while they are read."""

from dataclasses import dataclass, field

from ..support.errors import InputError


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


@dataclass
class Reading:
    """`notes` say how each input was read. `warnings` name each choice that had to be guessed."""

    polarised: bool = False  # The inputs are those of Q and U.
    borrowed: tuple[str, ...] = ()  # The keys that Q and U take over from the temperature.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What is known to be wrong or could be meant in two ways, with the key that settles it. A run
    # refuses these, and `info` still describes the file.
    faults: list[str] = field(default_factory=list)
    assumed: set[str] = field(default_factory=set)  # Of unit and convention, if nothing states it.
    convention: str = "cosmo"  # That which U was taken to be in.
    is_noise_doubled: bool = False  # Q and U were given twice the temperature's variance.

    def chose(self, source: object, what: str, chosen: str, others: list[str], key: str) -> None:
        """One of several was taken unasked."""
        if others:
            self.warnings.append(
                f"{source} holds several, and the {what} {chosen} was taken, not "
                f"{_listed(others)}. Set '{key}' to choose."
            )

    def cannot_choose(self, source: object, what: str, choices: list[str], key: str) -> None:
        self.faults.append(
            f"{source} has the {what} {_listed(choices)}, and any could be meant. Set '{key}'."
        )

    def overrode(self, source: object, stated: object, key: str, value: object) -> None:
        """A key contradicts what a file has `stated`."""
        shown = str(value).lower() if isinstance(value, bool) else f'"{value}"'
        self.warnings.append(
            f"{source} says '{stated}', but {key} = {shown} was used. Remove the key if the file "
            "is right."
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
