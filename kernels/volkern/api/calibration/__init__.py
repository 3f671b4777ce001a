"""From a calibration request and its file to quotes and bounds, and from a fit to its answer."""
