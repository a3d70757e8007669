"""A local webhook, which Apprise reaches as json://, and which can be made to fail or hang."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "t0ken-in-the-path"


class Webhook:
    """`messages` are those that it took. While `answering` is clear, it takes them and does not answer."""

    def __init__(self):
        self.messages, self.status, self.refused = [], 200, 0
        self.headers, self.longest = {}, 10**6
        self.answering = threading.Event()
        self.answering.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message, status = (
                    json.loads(self.rfile.read(int(self.headers["Content-Length"]))),
                    hook.status,
                )
                status = 413 if len(message["message"]) > hook.longest else status
                if status == 200:
                    hook.messages.append(message | {"at": time.monotonic()})
                else:
                    hook.refused += 1
                hook.answering.wait(60)
                self.send_response(status)
                for name, value in {"Content-Length": "0", **hook.headers}.items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"json://127.0.0.1:{self._server.server_port}/{TOKEN}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]
