"""Two mends to uvicorn's HTTP/1.1 protocol."""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEAD_BYTES = 64 * 1024


class TolerantProtocol(HttpToolsProtocol):
    """Serves a request that offers an upgrade other than WebSocket, and bounds the headers.

    Java's HttpClient offers `Upgrade: h2c` with every request. The parser stops at the end of such
    headers and the body is lost, so the request is fed to a new parser without the offer.
    """

    _in_head = False
    _head_bytes = 0
    _declined = False

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                if not self._declined:
                    return self.handle_websocket_upgrade()
                data = self._head_without_offer() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
        if self._in_head:
            # The first piece is not counted, since it may hold the body of an earlier request.
            self._head_bytes += len(data) if self._head_bytes else 1
            if self._head_bytes > MAX_HEAD_BYTES:
                self.send_400_response(f"The headers are over {MAX_HEAD_BYTES} bytes.")
        return None

    def on_message_begin(self) -> None:
        self._in_head, self._head_bytes = True, 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._in_head = False
        self._declined = self.parser.should_upgrade() and not self._should_upgrade()
        if not self._declined:
            super().on_headers_complete()
        elif self.parser.get_method() == b"CONNECT":  # an upgrade by its method: it would loop
            raise httptools.HttpParserError

    def on_message_complete(self) -> None:
        if not self._declined:
            super().on_message_complete()

    def _head_without_offer(self) -> bytes:
        method, http = self.parser.get_method(), self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (method, self.url, http)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        return b"\r\n".join([*lines, b"", b""])
