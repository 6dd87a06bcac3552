"""A loopback file server that misbehaves on request."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.lstrip("/")
        span = self.headers.get("Range")
        with server.lock:
            server.requests.append((name, span))
            fault = server.faults.pop(0) if server.faults else server.always
        if isinstance(fault, int):
            return self._send(fault, b"", {"Retry-After": "7"} if fault == 429 else {})
        if fault == "html":
            return self._send(200, b"\n<!DOCTYPE html><html>Sign in</html>")
        if name not in server.files:
            return self._send(404, b"")
        whole = server.files[name]
        whole = whole[::-1] if fault == "wrong" else whole
        if span is None or not server.ranges:
            return self._send(200, whole, drop=fault == "drop")
        first, size = int(span.removeprefix("bytes=").rstrip("-")), len(whole)
        if first >= size:
            return self._send(416, b"", {"Content-Range": f"bytes */{size}"})
        headers = {"Content-Range": f"bytes {first}-{size - 1}/{size}"}
        return self._send(206, whole[first:], headers, drop=fault == "drop")

    def _send(self, status, body, headers=None, drop=False):
        self.send_response(status)
        for key, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if drop else body)

    def log_message(self, *args):
        pass


@contextmanager
def serving(files, faults=(), always=None, ranges=True, tls=None):
    """Serve `files`, bytes by name, at the yielded server's `url`.

    The first requests get one of `faults` each, and the rest get `always`. A fault is an HTTP
    status, `drop` (half the body), `wrong` (other bytes) or `html`. `requests` lists each
    request's name and Range header. `tls` is a server's `SSLContext`.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.files, server.faults, server.always = files, list(faults), always
        server.ranges, server.requests, server.lock = ranges, [], threading.Lock()
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
