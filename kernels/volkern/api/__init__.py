"""The front door: the only part of the engine that knows requests and responses."""
