"""Every private detail of Panel, Bokeh, param and HoloViews that nseapp relies on.

tests/test_internals.py says which of them a new version has moved.
"""

from typing import Any

# Runs in the browser, in front of Explore's scripts.
SCRIPT = """
// Bokeh asks the stylesheet about every colour, line and label of every frame, which takes half of
// its painting time. No plot here is styled that way.
const {VisualProperties} = Bokeh.require("core/visuals/visual")
VisualProperties.prototype._get_css_value = () => ""
const {PlotView} = Bokeh.require("models/plots/plot_canvas")
Object.defineProperty(PlotView.prototype, "base_font_size", {value: 13})
// Bokeh takes every touch on a plot that can be dragged, so a phone's page would not scroll there.
PlotView.prototype._update_touch_action = function () {
  this.canvas.touch_action.replace(".bk-events { touch-action: pan-y }")
}

// Shows a plot that was made in the browser. `framed` is told its frame whenever it is painted.
async function showPlot(plot, element, framed) {
  const page = new (Bokeh.require("document").Document)({roots: [plot]})
  const [view] = (await Bokeh.embed.add_document_standalone(page, element)).roots
  view.repainted.connect(() => framed(view.frame.bbox))
  framed(view.frame.bbox)
  return () => (page.clear(), Bokeh.documents.splice(Bokeh.documents.indexOf(page), 1))
}

const typeset = (tex) =>
  Bokeh.require("models/text/mathjax/index").tex2svg(tex, {display: false}).querySelector("svg")
"""


def remember_defaults() -> None:
    """Bokeh works a default out anew whenever it is read, which is half the cost of a new page."""
    from bokeh.core.property.descriptors import PropertyDescriptor

    work_out = PropertyDescriptor._get_default
    defaults: dict[tuple[type, str], Any] = {}

    def get_default(descriptor: Any, model: Any) -> Any:
        key = type(model), descriptor.name
        is_themed = "__themed_values__" in vars(model)
        if key in defaults and not is_themed:
            return defaults[key]
        value = work_out(descriptor, model)
        if not (is_themed or descriptor.has_unstable_default(model)):
            defaults[key] = value
        return value

    PropertyDescriptor._get_default = get_default


def send_message(component: Any, message: dict[str, Any]) -> None:
    """Send a JSComponent a message, which its script gets as `msg:custom`."""
    component._send_msg(message)


def report_every_move(widget: Any) -> None:
    """Panel would hold each move of a slider back for 50 ms."""
    widget._debounce = 0


def send_without_delay(document: Any) -> None:
    """A Bokeh message is several small writes, which TCP would otherwise hold back for 40 ms."""
    for connection in document.session_context.session._subscribed_connections:
        connection._socket.set_nodelay(True)


def keep_styles_local(document: Any) -> None:
    """A page that is built for a socket, and not for a request, would get them from a CDN."""
    from panel.io.resources import LOCAL_DIST

    document.template_variables["dist_url"] = LOCAL_DIST


def send_stranded(document: Any) -> bool:
    """On a busy socket, Panel can leave its last message queued. Says whether it had."""
    from panel.io.document import _WRITE_MSGS, schedule_write_events

    if stranded := document in _WRITE_MSGS:
        schedule_write_events(document, [], [])
    return stranded


def validate(parameter: Any, value: Any) -> None:
    """Raise what setting the parameter would."""
    parameter._validate(value)


def load_notebook_extension() -> None:
    """Load BokehJS into a notebook, from the installed package, unless its user already has."""
    import holoviews as hv

    if not hv.extension._loaded:
        hv.extension("bokeh", logo=False, inline=True)
