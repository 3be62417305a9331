import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from fetch_data import digest, fetch


def test_files_are_checked_and_laid_out(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    served = tmp_path / "owner/name/HEAD/9.hdf"
    served.parent.mkdir(parents=True)
    served.write_bytes(b"spectrum")
    listing = tmp_path / "list.txt"
    listing.write_text(f"#\no3a-psds/H1/psd-9.hdf {digest(b'spectrum')} owner/name 9.hdf\n")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"http://127.0.0.1:{server.server_port}"
        fetch(tmp_path / "data", host, listing)
        served.write_bytes(b"changed")
        with pytest.raises(SystemExit, match="not the file"):
            fetch(tmp_path / "other", host, listing)
        server.shutdown()
    assert (tmp_path / "data/test-psds/H1/psd-9.hdf").read_bytes() == b"spectrum"
