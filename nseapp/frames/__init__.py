"""What Explore shows, as arrays that a browser can play. Nothing here knows of a page."""
