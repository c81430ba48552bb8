"""Secrets reach the server, and nothing else."""

import base64
import logging
import traceback

import dask
import pytest

from dpivot import InputError, RunError
from dpivot._storage import session
from dpivot._storage.location import Location
from dpivot._storage.urls import Url, scrubbed
from tests.storage.mock_server import KEY, SECRET, serving

HIDDEN = "hunter2"


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://ann:hunter2@host/a/b.nc", "https://host/a/b.nc"),
        ("https://hunter2@host:8443/a/b.nc", "https://host:8443/a/b.nc"),
        ("https://ann:p@hunter2@host/a/b.nc", "https://host/a/b.nc"),
        ("https://host:8443/a@1/b.nc?token=x/hunter2@y#part", "https://host:8443/a@1/b.nc"),
        ("https://host/a/b.nc?hunter2", "https://host/a/b.nc"),
        ("s3://KEY:a/b+hunter2@bucket/a/b.nc", "s3://bucket/a/b.nc"),
        ("s3://KEY:12/hunter2@bucket/a/b.nc", "s3://bucket/a/b.nc"),
        ("s3://bucket/why?/a@b:c/b.nc", "s3://bucket/why?/a@b:c/b.nc"),
        ("az://box/a/b.nc?sv=1&sig=hunter2", "az://box/a/b.nc"),
        ("abfs://box@me.dfs.core.windows.net/a/b.nc", "abfs://box@me.dfs.core.windows.net/a/b.nc"),
    ],
)
def test_a_location_prints_without_secrets(url, shown):
    place = Location.of(url, {"secret": HIDDEN})
    assert [str(place), str(place / "c"), str(place.parent / "b.nc")] == [shown, f"{shown}/c", shown]
    assert place.name == "b.nc"
    assert HIDDEN not in repr(place)
    assert (HIDDEN in (place.parent / "c").url) == (HIDDEN in url)


def test_credentials_in_a_url_are_sent_as_typed():
    with serving() as server:
        server.objects["a/b"] = b"data"
        web = Location.of(f"http://ann:p%40ss@127.0.0.1:{server.server_port}/bucket/a?sig=x%2Fy%3D") / "b"
        s3 = Location.of(f"s3://{KEY}:{SECRET}@bucket/a/b", {"endpoint_url": server.url})
        assert web.read() == s3.read() == b"data"
    (_, path, headers), (*_, signed) = server.requests
    assert path == "/bucket/a/b?sig=x%2Fy%3D"
    assert headers["Authorization"] == f"Basic {base64.b64encode(b'ann:p@ss').decode()}"
    assert KEY in signed["Authorization"]


@pytest.mark.parametrize("fault", [403, 400, 503, "drop"])
def test_errors_and_logs_hold_no_secret(fault, caplog, monkeypatch):
    monkeypatch.setattr(session, "RECOVERY_SECONDS", 0)
    with serving() as server, dask.config.set({"dpivot.wait.storage": 0}), caplog.at_level(logging.INFO):
        server.faults = [fault] * 100
        for place in (
            Location.of(f"http://ann:{HIDDEN}@127.0.0.1:{server.server_port}/bucket/a?token={HIDDEN}"),
            Location.of("s3://bucket/a", server.options | {"key": HIDDEN, "secret": HIDDEN}),
            Location.of("s3://bucket/a", server.options | {"endpoint_url": f"no address {HIDDEN}"}),
        ):
            with pytest.raises((InputError, RunError)) as caught:
                place.read()
            assert caught.value.__context__ is None
            assert HIDDEN not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_a_library_message_is_scrubbed(monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", "AccountName=name;AccountKey=first==")
    options = {"headers": {"Authorization": "Bearer second"}}
    text = scrubbed("bad first== or second or th/ird", Url.parse("https://host/a?sig=th%2Fird"), options)
    assert text == "bad *** or *** or ***"
