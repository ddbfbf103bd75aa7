import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from olfnet import InputError
from olfnet.data import read_table, read_trace
from olfnet.data.measurements import published
from olfnet.data.measurements.published import sources

NAME, CONTENT = "log_10_EC50.csv", b",Or1\nethanol,-3\n"


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A loopback server in place of the real host, and an empty cache."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.paths.append(self.path)
            self.send_response(host.status)
            self.end_headers()
            self.wfile.write(host.content)

        def log_message(self, *arguments):
            pass

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.paths, host.status, host.content = [], 200, CONTENT
    threading.Thread(target=host.serve_forever, args=(0.01,)).start()
    source = published.SOURCES[NAME]._replace(sha256=hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(published.SOURCES, NAME, source)
    monkeypatch.setattr(sources, "WAITS", (0.0, 0.0))
    monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{host.server_port}")
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("OLFNET_DATA", raising=False)
    yield host
    host.shutdown()
    host.server_close()


def test_a_file_is_downloaded_once(server):
    for _ in range(2):
        assert published.load_si().loc["ethanol", "Or1"] == -3
    assert server.paths == [f"/{published.SOURCES[NAME].folder}/{NAME}"]


@pytest.mark.parametrize(("status", "cause"), [(200, "wrong SHA-256"), (404, "download failed")])
def test_a_bad_download_is_not_kept(server, tmp_path, status, cause):
    server.status, server.content = status, b"something else"
    with pytest.raises(InputError, match=f"{cause}.*put {NAME}.*OLFNET_DATA"):
        published.published_path(NAME)
    assert not list(tmp_path.glob("cache/*"))


def test_without_a_network_the_error_says_which_file_to_put_where(server, monkeypatch):
    def unreachable(*arguments, **settings):
        raise ConnectionError

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", unreachable)
    with pytest.raises(InputError, match=f"put {NAME}.*OLFNET_DATA"):
        published.published_path(NAME)


def test_with_a_folder_nothing_is_downloaded(server, monkeypatch, tmp_path):
    monkeypatch.setenv("OLFNET_DATA", str(tmp_path))
    with pytest.raises(InputError, match=f"put {NAME}.* in {tmp_path}"):
        published.published_path(NAME)
    (tmp_path / NAME).write_bytes(CONTENT)
    assert published.published_path(NAME) == tmp_path / NAME
    assert server.paths == []


def test_every_file_loads_unedited_and_has_its_checksum(measured_data):
    n_rows = []
    for name, source in published.SOURCES.items():
        n_rows.append(len(read_table(path := published.published_path(name))))
        assert source.sha256 in (None, hashlib.sha256(path.read_bytes()).hexdigest())
    assert n_rows == [111, 76, 110, 34, 6468, 6500, 6660, 1190, 37, 691, 96, 691]


def test_the_published_counts(measured_data):
    above, spontaneous = published.load_hallem()
    assert above.shape == (110, 24)
    assert (above + spontaneous < 0).to_numpy().sum() == 80
    series = published.load_hallem_dilutions()
    assert series.index.intersection(above.index).nunique() == 10
    assert series["dilution"].isna().sum() == 9
    knaden = published.load_knaden()
    assert sorted(knaden.index) == sorted(above.index)
    significant = knaden["attraction"][knaden["p_value"] < 0.05]
    assert ((significant > 0).sum(), (significant < 0).sum()) == (59, 6)
    si = published.load_si()
    assert (si.shape, si.notna().to_numpy().sum()) == ((34, 21), 259)
    assert "2,5-dimethylpyrazine" in si.index
    assert published.load_zheng().shape == (1354, 54)
    plume = read_trace(measured_data / "plume_ethyl_acetate.csv")
    flicker = read_trace(measured_data / "ab3A_flicker.csv")
    assert (plume.values.shape, plume.dt) == ((6500, 1), 0.01)
    assert (flicker.values.shape, flicker.dt) == ((6660, 2), 0.003)
