"""A network between the browser and the service, which a test can break."""

import socket
import threading
from contextlib import suppress


class Relay:
    """Passes loopback connections on to `port`. `url` stands in for the service's."""

    def __init__(self, port):
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._state = "up"
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.cut()
        _close(self._listener)

    def cut(self):
        """Close every connection, and each new one."""
        self._state = "cut"
        while self._sockets:
            _close(self._sockets.pop())

    def mute(self):
        """Drop all bytes without a word, as a pulled cable does."""
        self._state = "mute"

    def mend(self):
        self.cut()
        self._state = "up"

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self._state == "cut":
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while chunk := source.recv(65536):
                if self._state == "up":
                    sink.sendall(chunk)
        _close(sink)


def _close(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()
