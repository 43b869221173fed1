"""The processes of a running service, and the supervisor that starts and restarts them."""
