"""Reading from web servers, among them ones that know no ranges and give no versions."""

import gzip
import ssl
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from distributed import Security

from dpivot import InputError
from dpivot._storage.location import Location
from dpivot._storage.remote import CannotList, Remote
from tests.storage.mock_server import Stored, serving


@pytest.fixture
def plain(tmp_path):
    """Python's own file server."""
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        server.start = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start
        yield server
        server.shutdown()


def test_a_server_without_ranges(plain, tmp_path):
    plain.start()
    (tmp_path / "my chain").mkdir()
    (tmp_path / "my chain" / "mu[1] #?%").write_bytes(data := bytes(range(256)) * 4000)
    folder = Location.of(f"http://127.0.0.1:{plain.server_port}/my chain")
    file = folder / "mu[1] #?%"
    assert [file.read(3, 9), file.read(-4), file.read()] == [data[3:9], data[-4:], data]
    with file.open() as stream:
        stream.seek(900_000)
        assert stream.read() == data[900_000:]
    assert file.stamp().startswith(f"{len(data)}:")
    assert [folder.stamp(), folder.read(), (folder / "nothing").read()] == [None] * 3


def test_https_checks_the_certificate(plain, tmp_path):
    made = Security.temporary()
    (tmp_path / "pem").write_text(made.tls_client_cert + made.tls_client_key)
    (tmp_path / "file").write_bytes(b"data")
    serves, trusts = (
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.create_default_context(cadata=made.tls_ca_file),
    )
    serves.load_cert_chain(tmp_path / "pem")
    trusts.check_hostname = False
    plain.socket = serves.wrap_socket(plain.socket, server_side=True)
    plain.start()
    url = f"https://127.0.0.1:{plain.server_port}/file"
    assert Location.of(url, {"ssl": trusts}).read() == b"data"
    with pytest.raises(InputError, match="certificate is not trusted"):
        Location.of(url).read()


@pytest.mark.parametrize("versions", [True, False])
@pytest.mark.parametrize("ranges", [True, False])
def test_a_change_shows_in_stamp_and_content(versions, ranges):
    with serving() as server:
        server.versions, server.ranges = versions, ranges
        file, stamps = Location.of(f"{server.url}/bucket/file"), []
        for data in (b"one", b"one", b"two", b""):
            server.objects["file"] = data
            stamps.append(file.stamp())
            assert file.read(1, 3) == data[1:3]
    assert stamps[0] == stamps[1]
    assert len(set(stamps)) == 3


def test_content_encoding_that_is_untrue_or_damaged():
    with serving() as server:
        server.objects = {"plain": Stored(b"0123456789"), "cut": Stored(gzip.compress(b"0123456789")[:-6])}
        for data in server.objects.values():
            data.is_zipped = True
        bucket = Location.of("s3://bucket", server.options)
        assert [(bucket / "plain").read(), (bucket / "plain").read(2, 4)] == [b"0123456789", b"23"]
        for span in [(), (2, 4)]:
            with pytest.raises(InputError, match="Content-Encoding: gzip, and is damaged"):
                (bucket / "cut").read(*span)


def test_the_web_is_neither_listed_nor_written():
    with serving() as server:
        place = Location.of(f"{server.url}/bucket/result.zarr")
        for listing in (place.children, place.files):
            with pytest.raises(CannotList):
                listing()
        for change in (partial(place.write, b""), partial(place.create, b""), place.remove):
            with pytest.raises(InputError, match="read-only"):
                change()
        assert not server.requests


@pytest.mark.parametrize("habit", [("longest_range", 700), ("tells_size", False), ("suffix_ranges", False)])
def test_servers_that_answer_ranges_in_their_own_way(habit):
    with serving() as server:
        setattr(server, *habit)
        data = server.objects["file"] = bytes(range(251)) * 40
        file = Location.of(f"{server.url}/bucket/file")
        assert file.read(-4096) == data[-4096:]
        assert habit[0] == "tells_size" or len(server.requests) <= 6
        assert [file.read(3, 2500), file.read(9000), file.read(5, -5)] == [
            data[3:2500],
            data[9000:],
            data[5:-5],
        ]
        with file.open() as stream:
            assert stream.read() == data
        assert file.stamp() is not None


def test_the_end_of_a_file_is_fetched_alone_where_suffixes_are_ignored(monkeypatch):
    monkeypatch.setattr(Remote, "_download", lambda *_: pytest.fail("the whole file was fetched"))
    with serving() as server:
        server.suffix_ranges, server.objects["file"] = False, bytes(10_000) + b"end"
        assert Location.of(f"{server.url}/bucket/file").read(-3) == b"end"
