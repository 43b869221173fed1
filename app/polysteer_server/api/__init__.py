"""HTTP and WebSocket: parse, call one service, reply."""
