"""Temporary faults are tried again, and no failure passes for an absent object."""

import asyncio
import gc
import logging
import os
import sys
from types import SimpleNamespace

import dask
import pytest

from dpivot import InputError, RunError
from dpivot._storage import session
from dpivot._storage.location import Location
from tests.cluster.services import installed
from tests.storage.mock_server import serving

DATA = bytes(range(256)) * 8


@pytest.fixture(scope="module")
def running():
    with serving() as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setattr(session, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(session, "RECOVERY_SECONDS", 0)
    monkeypatch.setattr(session, "ESTABLISHED_SECONDS", 3600)
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)  # its pauses are long
    running.objects, running.faults = {"file": DATA}, []
    Location.of("s3://bucket/nothing", running.options).read()
    running.requests.clear()
    return running


@pytest.fixture(params=["s3", "http"])
def file(request, server):
    if request.param == "s3":
        return Location.of("s3://bucket/file", server.options)
    return Location.of(f"{server.url}/bucket/file")


def test_a_read_is_one_request(file, server):
    assert [file.read(), file.read(5, 9), file.read(-4)] == [DATA, DATA[5:9], DATA[-4:]]
    assert (file.parent / "nothing").read() is None
    assert [method for method, *_ in server.requests] == ["GET"] * 4


@pytest.mark.parametrize("fault", [500, 503, 429, 499, "drop", "cut", "short"])
def test_a_temporary_fault_is_tried_again(file, server, fault):
    server.faults = [fault] * 2
    assert file.read(10, 1000) == DATA[10:1000]
    assert len(server.requests) == 3


def test_an_upload_that_breaks_off_prints_no_traceback_but_other_lost_errors_do(server, caplog):
    import aiohttp
    from fsspec.asyn import get_loop, sync

    async def fail(error):
        raise error

    async def lose(error):
        await asyncio.wait([asyncio.create_task(fail(error))])

    sync(get_loop(), lose, aiohttp.ClientOSError(32, "Broken pipe"))
    sync(get_loop(), lose, ValueError("a bug"))
    gc.collect()
    assert [str(record.exc_info[1]) for record in caplog.records if record.name == "asyncio"] == ["a bug"]


@pytest.mark.parametrize("fault", [503, "drop", "cut"])
def test_a_lasting_fault_is_an_error(file, server, fault):
    server.faults = [fault] * 1000
    with dask.config.set({"dpivot.wait.storage": "50 ms"}), pytest.raises(RunError, match="no usable answer"):
        file.read()


def test_one_expired_token_is_renewed_and_a_second_is_an_error(file, server):
    server.faults = [401]
    assert file.read() == DATA
    server.faults = [401, 401]
    with pytest.raises(InputError, match=r"access is denied \(HTTP 401"):
        file.read()


@pytest.mark.parametrize(("status", "error"), [(403, InputError), (400, RunError)])
def test_a_refusal_is_an_error_at_once(file, server, status, error):
    server.faults = [status]
    with pytest.raises(error, match=f"Cannot read {file}.*{status}"):
        file.read()
    assert len(server.requests) == 1


def test_credentials_that_expire_fail_the_run(file, server, monkeypatch):
    monkeypatch.setattr(session, "ESTABLISHED_SECONDS", 0)
    assert file.read() == DATA
    server.faults = [403]
    with pytest.raises(RunError, match="now denied"):
        file.read()


def test_cleaning_up_after_ctrl_c_does_not_wait_for_the_store(file, server):
    server.faults = [503] * 2
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(RunError):
            file.read()
    assert file.read() == DATA


def test_a_server_that_is_coming_up_may_refuse_for_a_moment(file, server, monkeypatch):
    monkeypatch.setattr(session, "RECOVERY_SECONDS", 10)
    server.faults = [503, 403]
    assert file.read() == DATA


def test_the_user_hears_of_an_outage_once(server, monkeypatch, caplog):
    monkeypatch.setattr(session, "QUIET_SECONDS", 0)
    server.faults = [503] * 4
    with caplog.at_level(logging.INFO, "dpivot"):
        Location.of(f"{server.url}/bucket/file?new=session").read()
    assert caplog.messages == [f"{server.url} is not answering (HTTP 503). Trying again."]


def test_a_server_that_never_answered_is_given_up_early(monkeypatch):
    monkeypatch.setattr(session, "FIRST_PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    with serving() as gone:
        place = Location.of("s3://bucket/file", gone.options)
    with pytest.raises(RunError, match="Check its address"):
        place.read()


def test_a_stream_outlives_faults_in_few_requests(file, server):
    server.objects["file"] = data = os.urandom(4 << 20)
    server.faults = [None, None, "cut", 503]
    with file.open() as stream:
        assert b"".join(iter(lambda: stream.read(5000), b"")) == data
    assert len(server.requests) <= 8


def test_a_stream_never_mixes_two_versions(file, server):
    server.objects["file"] = os.urandom(1 << 20)
    with file.open() as stream:
        stream.read(10)
        server.objects["file"] = os.urandom(1 << 20)
        with pytest.raises(RunError, match="changed while it was read"):
            stream.read()


def test_a_creator_whose_answer_was_lost_still_wins(server):
    lease = Location.of("s3://bucket/lease", server.options)
    server.faults = ["lose"]
    assert lease.create(b"mine")
    server.faults = ["lose"]
    assert not lease.create(b"theirs")
    assert lease.read() == b"mine"


def test_writes_and_listings_are_tried_again(server):
    folder = Location.of("s3://bucket/folder", server.options)
    server.faults = [503, None] * 3
    (folder / "a").write(b"a")
    assert list(folder.files()) == ["a"]
    server.faults = [None, "drop"]
    folder.remove()
    assert list(server.objects) == ["file"]


def test_copying_what_is_absent_is_an_error(server):
    bucket = Location.of("s3://bucket", server.options)
    with pytest.raises(RunError, match="Cannot copy s3://bucket/nothing"):
        (bucket / "nothing").copy_to(bucket / "copy")


@pytest.mark.parametrize(
    ("scheme", "module", "library"), [("s3", "s3", "s3fs"), ("gs", "gcs", "gcsfs"), ("az", "azure", "adlfs")]
)
def test_a_missing_extra_is_named(monkeypatch, scheme, module, library):
    monkeypatch.setitem(sys.modules, f"dpivot._storage.stores.{module}", None)
    with pytest.raises(InputError, match=f"extra '{module}'.*pip install {library}"):
        Location.of(f"{scheme}://never-opened/chain.zarr").read()


@pytest.mark.parametrize(
    ("url", "message"), [("ftp://host/a", "cannot open ftp://"), ("s3:///a", "names no bucket")]
)
def test_a_bad_url_is_named(url, message):
    with pytest.raises(InputError, match=message):
        Location.of(url).read()


@pytest.fixture
def google(server, monkeypatch):
    retry = installed("gcsfs.retry")
    monkeypatch.setattr(retry, "asyncio", SimpleNamespace(sleep=lambda _: asyncio.sleep(0)))
    return Location.of("gs://bucket/file", {"endpoint_url": server.url, "token": "anon"})


@pytest.fixture
def azure(server):
    installed("adlfs")
    account = f"AccountName=test;BlobEndpoint={server.url}/test;AccountKey=a2V5"
    return Location.of("az://bucket/file", {"connection_string": account})


@pytest.mark.slow
@pytest.mark.parametrize("fault", [401, 408, 429, 499, 502, 503, "drop", "cut"])
@pytest.mark.parametrize("span", [(None, None), (10, 1000)])
def test_one_fault_of_google_is_tried_again(server, google, fault, span):
    server.faults = [fault]
    assert google.read(*span) == DATA[slice(*span)]
    assert len(server.requests) == 2


@pytest.mark.slow
@pytest.mark.parametrize("cloud", ["google", "azure"])
@pytest.mark.parametrize("fault", [401, 403, 429, 499, 502, 503, "drop"])
def test_lasting_faults_of_the_other_clouds(request, server, cloud, fault):
    file = request.getfixturevalue(cloud)
    error, message = (InputError, "denied") if fault in (401, 403) else (RunError, "no usable answer")
    server.faults = [fault] * 10_000
    with dask.config.set({"dpivot.wait.storage": "200 ms"}), pytest.raises(error, match=message):
        file.read()
    if error is InputError:
        assert len(server.requests) == {401: 2, 403: 1}[fault]
