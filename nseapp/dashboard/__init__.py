"""The Panel app: one `Visit` for each browser tab, and one module for each part of the page."""
