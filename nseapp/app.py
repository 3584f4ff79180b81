"""What `panel serve` runs. A run file or a preset may follow `--args`."""

import sys

import panel as pn

from nseapp.dashboard.page import dashboard

# `--dev` and `--warm` run this once with no visitor, and no event loop.
if getattr(pn.state.curdoc.session_context, "request", None):
    # Unfrozen, Bokeh would walk the whole document again for each of the page's roots.
    with pn.state.curdoc.models.freeze():
        dashboard(*sys.argv[1:2]).servable()
