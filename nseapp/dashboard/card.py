"""What every card and tab is."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import panel as pn

from .live import Live
from .visit import Visit


class Card(pn.viewable.Viewer):
    """A view of one visitor's state and spectrum, which `start` sets up.

    The template embeds each of its `roots` apart, so that a change in one lays out no other.
    Anywhere else, it shows as a column of them.
    """

    roots: tuple[str, ...] = ()

    def __init__(self, visit: Visit, live: Live) -> None:
        super().__init__()
        self.visit, self.state, self.live, self.screen = visit, visit.state, live, live.screen
        self._roots = [visit.root(name) for name in self.roots]
        self.start()

    def start(self) -> None:
        raise NotImplementedError

    def show(self, root: str, plot: Any) -> None:
        """Put a HoloViews object in a root."""
        self.visit.root(root)[:] = [pn.pane.HoloViews(plot, sizing_mode="stretch_both", margin=0)]

    def __panel__(self) -> Any:
        return pn.Column(*self._roots, sizing_mode="stretch_both")


def written(name: str, write: Callable[[Path], None]) -> bytes:
    """What `write` puts in a file of this name, for a download."""
    with TemporaryDirectory(prefix="nseapp-") as folder:
        write(Path(folder) / name)
        return (Path(folder) / name).read_bytes()
