"""The HTTP server, who may read it, and what it answers."""
