"""Storage options, profiles and the parts of a URL reach the store that they are meant for."""

import pytest

from dpivot import InputError
from dpivot._storage.location import Location
from dpivot._storage.options import options_for
from dpivot._storage.session import Session
from dpivot._storage.urls import Url
from tests.cluster.services import installed
from tests.storage.mock_server import KEY, SECRET, serving


@pytest.fixture
def server():
    with serving() as running:
        running.objects["file"] = b"data"
        yield running


def test_an_unknown_option_is_named(server):
    with pytest.raises(InputError, match=r"endpoint_ulr.*storage_options="):
        Location.of("s3://bucket/file", server.options | {"endpoint_ulr": "x"}).read()


def test_options_may_be_text_dotted_and_for_one_scheme(server):
    options = {"s3.client_kwargs.endpoint_url": server.url, "anon": "true", "https.headers.X-Timeout": "5"}
    assert Location.of("s3://bucket/file", options).read() == b"data"
    assert Location.of(f"{server.url}/bucket/file", options).read() == b"data"
    on_s3, on_the_web = (headers for *_, headers in server.requests)
    assert not {"Authorization", "X-Timeout"} & set(on_s3)
    assert on_the_web["X-Timeout"] == "5"


def test_digits_are_a_number_where_the_option_takes_one(server):
    typed = {"config_kwargs.read_timeout": "120", "config_kwargs.retries.max_attempts": "2", "secret": "0123"}
    assert Location.of("s3://bucket/file", server.options | typed).read() == b"data"
    texts = {"project": "12", "account_name": "007", "secret": "true", "requester_pays": "4711"}
    numbers = {"requests_timeout": "2.5", "blocksize": "1024", "max_concurrency": "4"}
    assert options_for("gs", texts | numbers) == texts | {name: float(text) for name, text in numbers.items()}


def test_the_requester_pays_for_every_request(server):
    server.refuses = lambda method, path, headers: headers.get("x-amz-request-payer") != "requester"
    bucket = Location.of("s3://bucket", server.options | {"requester_pays": "true"})
    (bucket / "file").copy_to(bucket / "copy")
    (bucket / "file").remove()
    assert (bucket / "lease").create(b"mine")
    assert bucket.files() == {name: (bucket / name).stamp() for name in ("copy", "lease")}
    assert (bucket / "copy").read() == b"data"


def test_a_profile_gives_the_key_and_the_server(server, tmp_path, monkeypatch):
    settings = f"endpoint_url={server.url}\naws_access_key_id={KEY}\naws_secret_access_key={SECRET}"
    (tmp_path / "config").write_text(f"[profile lab]\n{settings}")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)  # no request may go to Amazon if the profile is missed
    assert Location.of("s3://bucket/file", {"profile": "lab"}).read() == b"data"
    assert KEY in server.requests[0][2]["Authorization"]


@pytest.mark.parametrize(
    "anonymous", [{"anon": "true"}, {"s3.anon": "true"}, {"token": "anon", "anon": True}]
)
def test_anonymous_access_is_for_the_input_and_not_for_a_private_output(server, anonymous):
    server.refuses = lambda method, path, headers: "private" in path and "Authorization" not in headers
    bucket = Location.of("s3://bucket", server.options | anonymous)
    with pytest.raises(InputError, match="access is denied"):
        (bucket / "private").read()
    (bucket.as_output() / "public").write(b"one")
    assert not any("Authorization" in headers for *_, headers in server.requests)
    (bucket.as_output() / "private").write(b"two")
    assert server.objects == {"file": b"data", "public": b"one", "private": b"two"}
    assert "X-Amz-Security-Token" not in server.requests[-1][2]
    assert (bucket / "file").read() == b"data"
    assert "Authorization" not in server.requests[-1][2]


@pytest.fixture
def azure_store(monkeypatch):
    """Sets up a connection to Azure, and makes no request."""
    installed("adlfs")
    for name in ("CONNECTION_STRING", "ACCOUNT_NAME", "ACCOUNT_KEY", "SAS_TOKEN", "CLIENT_ID", "ANON"):
        monkeypatch.delenv(f"AZURE_STORAGE_{name}", raising=False)
    return lambda url, is_output=False, **options: Session(Url.parse(url), options, is_output).store


@pytest.mark.slow
@pytest.mark.parametrize(
    ("host", "server_name"),
    [
        ("lab", "lab.blob.core.windows.net"),
        ("lab.dfs.core.windows.net", "lab.blob.core.windows.net"),
        ("lab.dfs.core.usgovcloudapi.net", "lab.blob.core.usgovcloudapi.net"),
        ("lab.blob.core.chinacloudapi.cn", "lab.blob.core.chinacloudapi.cn"),
        ("lab.z12.dfs.storage.azure.net", "lab.z12.blob.storage.azure.net"),
    ],
)
def test_an_azure_url_keeps_its_cloud(azure_store, host, server_name):
    store = azure_store(f"abfss://box@{host}/chain.zarr?sv=1&sig=2")
    assert store.container.url.startswith(f"https://{server_name}/box?")


@pytest.mark.slow
def test_a_connection_string_does_not_send_a_url_to_another_account(azure_store, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", "AccountName=other;AccountKey=a2V5")
    with pytest.raises(InputError, match="another account"):
        azure_store("abfs://box@lab.dfs.core.windows.net/chain.zarr")
    assert azure_store("az://box/chain.zarr").container.account_name == "other"


@pytest.mark.slow
def test_azure_uses_az_login_unless_an_input_is_anonymous(azure_store):
    default = installed("azure.identity.aio").DefaultAzureCredential
    assert isinstance(azure_store("az://box@lab/a").container.credential, default)
    assert azure_store("az://box@lab/a", anon="true").container.credential is None
    assert isinstance(
        azure_store("az://box@lab/a", is_output=True, anon="true").container.credential, default
    )


@pytest.mark.parametrize(
    ("outer", "inner", "expected"),
    [
        ("s3://b/fit", "s3a://b/fit", True),
        ("gcs://b/fit", "GS://b/fit/posterior", True),
        ("az://b/fit", "abfss://b@me.dfs.core.windows.net/fit", True),
        ("abfs://b@you.dfs.core.windows.net/fit", "abfss://b@me.dfs.core.windows.net/fit", False),
        ("s3://b/fit", "gs://b/fit", False),
        ("s3://b/fit", "s3a://b/fit2", False),
    ],
)
def test_a_place_is_the_same_however_its_url_is_spelt(outer, inner, expected):
    assert Location.of(outer).contains(Location.of(inner)) is expected
