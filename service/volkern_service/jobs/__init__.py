"""Jobs: stored before they are accepted, and finished after any restart."""
