"""The units in which a run's work is handed to whoever schedules it."""

from collections.abc import Callable

Step = Callable[[], object]
Phase = tuple[str, list[Step]]  # What is being done, and steps that may run in any order.
