"""A local stand-in for the part of GWOSC's API that the search uses."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlparse

from gwosc.api import v2


@contextmanager
def serve(files, monkeypatch, cut_short=False, statuses=(), catalogue=None):
    """Serve H1 and L1 `files` as event GW210317 and as a run. Downloads first get `statuses`."""
    failures = list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlparse(self.path)
            file = next((file for file in files if url.path == f"/data/{file.name}"), None)
            if url.path == "/api/v2/event-versions/GW210317":
                body = json.dumps({"gps": 1300000018.3, "run": "O3"}).encode()
            elif re.fullmatch("/api/v2/(event-versions/GW210317/|runs/O3/)?strain-files", url.path):
                detector = parse_qs(url.query)["detector"][0]
                links = [f"{host}/data/{file.name}" for file in files if detector in file.name]
                results = [
                    {"download_url": link, "hdf5_url": link, "detector": detector} for link in links
                ]
                body = json.dumps({"num_pages": 1, "next": None, "results": results}).encode()
            elif catalogue and url.path == "/api/v2/catalogs/GWTC/events":
                page = int(parse_qs(url.query)["page"][0])
                name, gps = list(catalogue.items())[page - 1]
                following = f"{host}{url.path}?page={page + 1}" if page < len(catalogue) else None
                listing = {"next": following, "results": [{"name": name, "gps": gps}]}
                body = json.dumps(listing).encode()
            elif file and failures:
                return self.send_error(failures.pop(0))
            elif file:
                body = file.read_bytes()
            else:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:5000] if file and cut_short else body)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        host = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("GWOSC_SERVER_URL", host)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        v2.JSON_CACHE.clear()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield
        server.shutdown()
