"""The polysteer service. Its public surface is its commands and its API, not these modules."""
