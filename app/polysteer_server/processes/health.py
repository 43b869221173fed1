"""The container's health check: exits with 0 if the service on this machine is ready.

It runs every few seconds, so it imports nothing but the standard library.
"""

import http.client
import os
import ssl
import sys


def _is_ready() -> bool:
    host = os.environ.get("POLYSTEER_HOST", "").strip()
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    port = int(os.environ.get("POLYSTEER_PORT", "").strip() or 8000)
    connection = http.client.HTTPConnection(host, port, timeout=4)
    if os.environ.get("POLYSTEER_TLS_CERT", "").strip():
        # The certificate names the host as others know it, and nothing secret is sent.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(host, port, timeout=4, context=context)
    try:
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


if __name__ == "__main__":
    sys.exit(0 if _is_ready() else 1)
