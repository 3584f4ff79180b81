"""A run's maps against their settings, and against each other.

`measuring.py` takes the sums, `alone.py` and `together.py` judge them and find the words, and
`report.py` sees to it that one cause gives one warning.
"""
