"""The opening, the lessons, the game and Explore as static files, which need no server."""
