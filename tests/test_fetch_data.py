import functools
import json
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from fetch_data import digest, hold_out, main


def test_files_are_checked_and_only_a_missing_event_is_fatal(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    names = {"9.hdf": "o3a-psds/H1/psd-9.hdf", "a.hdf5": "events/a.hdf5"}
    listing = tmp_path / "list.txt"
    listing.write_text("#" + "".join(f"\n{names[one]} {digest(b'right')} {one}" for one in names))
    for name in names:
        (tmp_path / name).write_bytes(b"right")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"http://127.0.0.1:{server.server_port}"
        assert main(tmp_path / "whole", host, listing) == 0
        (tmp_path / "9.hdf").write_bytes(b"changed")
        assert main(tmp_path / "part", host, listing) == 0
        assert "not the file" in capsys.readouterr().err
        (tmp_path / "a.hdf5").unlink()
        assert main(tmp_path / "none", host, listing) == 1
        server.shutdown()
    assert (tmp_path / "whole/test-psds/H1/psd-9.hdf").read_bytes() == b"right"
    assert [path.name for path in (tmp_path / "part").iterdir()] == ["events"]


def test_noise_and_glitches_are_held_out(tmp_path):
    (tmp_path / "more-real-noise").mkdir()
    for event in ("GW150914", "GW170425"):
        (tmp_path / f"more-real-noise/{event}_L1.hdf5").touch()
    (tmp_path / "glitch-fits.json").write_text("[0, 1, 2]")
    hold_out(tmp_path)
    held = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.glob("*t-noise/*"))
    assert held == ["fit-noise/GW170425_L1.hdf5", "test-noise/GW150914_L1.hdf5"]
    assert json.loads((tmp_path / "test-glitches.json").read_text()) == [1]
