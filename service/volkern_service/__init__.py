"""The HTTP server and the command line. Both are public as routes and flags, not as Python."""
