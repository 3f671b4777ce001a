"""The front door of the requests that are columns: chains and implied vols."""
