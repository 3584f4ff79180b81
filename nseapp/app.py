"""What `panel serve` runs. A run file or a preset may follow `--args`."""

import sys

from nseapp.dashboard.page import dashboard

dashboard(*sys.argv[1:2]).servable()
