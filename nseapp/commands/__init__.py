"""What a user starts: the command line, the server, and the dashboard in a notebook."""
