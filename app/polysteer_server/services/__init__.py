"""What a request does. Nothing here knows HTTP or Redis."""
