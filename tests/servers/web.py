"""A stand-in for a vendor's small web service."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from bubblewatch.streaming.standalone.servers import LOOPBACK


@contextmanager
def answering(answer):
    """Yields the address at which `answer(path, headers, body)` gives a status and a JSON reply."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, reply = answer(
                self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"] or 0))
            )
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()
