"""What any part may need, and none of which knows of needlets: caches, errors and the machine."""
