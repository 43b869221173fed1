"""The only code that knows Redis: keys, scripts, stored formats and the embedded server."""
