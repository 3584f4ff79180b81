"""What `panel serve` runs. A run file or a preset may follow `--args`."""

import asyncio
import sys

import panel as pn

from nseapp.dashboard.page import dashboard
from nseapp.support.audience import LOCAL_ONLY, is_admitted
from nseapp.support.store import open_store

try:
    asyncio.get_running_loop()
except RuntimeError:
    pass  # `--dev` and `--warm` run this once before there is a server, or a visitor.
else:
    if is_admitted(pn.state.curdoc.session_context.request):
        open_store()
        # Unfrozen, Bokeh would walk the whole document again for each of the page's roots.
        with pn.state.curdoc.models.freeze():
            dashboard(*sys.argv[1:2]).servable()
    else:
        pn.pane.Markdown(LOCAL_ONLY).servable(title="nseapp")
