"""Widgets made from parameters, with their hints and accessible names."""

import math
from typing import Any

import param
from bokeh.models import PrintfTickFormatter

from ..support.internals import report_every_move
from .templates import STATIC
from .visit import Visit

_STYLE = (STATIC / "widgets.css").read_text("utf-8")


class ParamWidgets(param.Parameterized):
    """Parameters with a widget each. Moving one calls `moved`; `mirror` sets them silently."""

    def __init__(self, visit: Visit, **params: Any) -> None:
        super().__init__(**params)
        self._visit, self._state, self._mirroring = visit, visit.state, False
        self.param.watch(self._changed, [name for name in self.param if name != "name"])

    def widget(self, name: str, kind: Any, **options: Any) -> Any:
        style = {"css_classes": ["control", f"is-{name}"], "stylesheets": [_STYLE]}
        widget = kind.from_param(
            self.param[name], sizing_mode="stretch_width", margin=(3, 8), **style, **options
        )
        for unwanted, value in (("description", None), ("tooltips", False)):
            if unwanted in widget.param:
                setattr(widget, unwanted, value)
        report_every_move(widget)  # The tasks coalesce them.
        bridge = self._visit.bridge
        bridge.hints = bridge.hints | {name: [self.param[name].label, self.param[name].doc]}
        return widget

    def mirror(self, **values: Any) -> None:
        self._mirroring = True
        try:
            for name, value in values.items():
                if bounds := getattr(self.param[name], "bounds", None):
                    ends = value if isinstance(value, tuple) else (value,)
                    if min(ends) < bounds[0] or max(ends) > bounds[1]:
                        self.param[name].bounds = min(bounds[0], *ends), max(bounds[1], *ends)
                # A rounded echo would pull a slider back under the finger that drags it.
                if not (isinstance(value, float) and math.isclose(value, getattr(self, name))):
                    setattr(self, name, value)
        finally:
            self._mirroring = False

    def offer(self, name: str, choices: dict[str, str]) -> None:
        if self.param[name].names != choices:
            self._mirroring = True
            self.param[name].objects = choices
            self._mirroring = False

    def _changed(self, event: Any) -> None:
        if not self._mirroring:
            self._visit.guarded(self.moved, event.name, event.new)

    def moved(self, name: str, value: Any) -> None:
        raise NotImplementedError


def printf(pattern: str) -> dict[str, Any]:
    return {"format": PrintfTickFormatter(format=pattern)}
