"""What a contract pays: programs, the passes over them, and the built-in contracts."""
