"""The opening, the lessons and the game as static files, which need no server."""
