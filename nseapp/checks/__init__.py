"""A run's maps against their settings, and against each other.

`measuring.py` takes the sums. `alone.py` and `together.py` judge them and give findings, which are
numbers. `report.py` sees to it that one mistake gives one warning. `sentences.py` has the words.
"""
