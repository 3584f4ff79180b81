"""What `panel serve` runs. A run file or a preset may follow `--args`."""

import sys

import panel as pn

from nseapp.dashboard.page import dashboard

# Unfrozen, Bokeh would walk the whole document again for each of the page's roots.
with pn.state.curdoc.models.freeze():
    dashboard(*sys.argv[1:2]).servable()
