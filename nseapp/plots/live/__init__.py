"""Plots that follow a slider. They are Bokeh figures, built once, whose columns are replaced.

A HoloViews overlay takes tens of milliseconds of the server's one event loop to refresh, which
a classroom of visitors cannot spare.
"""
