"""A loopback server that speaks enough S3, serves the same objects as a web server, and fails on request."""

import hashlib
import re
import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

KEY, SECRET = "MOCKACCESSKEY", "mock/secret+key"


class Server(ThreadingHTTPServer):
    """`objects` is the bucket named "bucket". Each request uses up one of `faults`.

    A fault is a status to answer with, "drop" (no answer), "cut" (half the body), "short" (half the range,
    well-formed), "lose" (done, but not answered) or None. A request that `refuses` is true of gets a 403.
    """

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.objects, self.requests, self.faults, self.bytes_sent = {}, [], [], Counter()
        self.ranges = self.versions = True
        self.keys_per_page = 1000
        self.longest_range, self.suffix_ranges, self.tells_size = 1 << 62, True, True
        self.refuses = lambda method, path, headers: False
        self.lock = threading.Lock()
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.options = {"endpoint_url": self.url, "key": KEY, "secret": SECRET}

    def handle_error(self, request, address):
        """Clients hang up on purpose."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        """Requests are kept in `Server.requests`."""

    def serve(self):
        url = urlsplit(self.path)
        path = re.sub(r"^/download/storage/v1/b/(\w+)/o/", r"/\1/", url.path)  # a download from Google
        bucket, _, key = unquote(path)[1:].partition("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with self.server.lock:
            self.server.requests.append((self.command, self.path, dict(self.headers)))
            self.fault = self.server.faults.pop(0) if self.server.faults else None
            if isinstance(self.fault, int):
                status, headers, data = error(self.fault, "Injected")
            elif self.fault != "drop":
                status, headers, data = self.answer(bucket, key, dict(parse_qsl(url.query, True)), body)
                self.server.bytes_sent[key] += len(data) if self.command == "GET" else 0
        self.close_connection = self.fault in ("drop", "lose", "cut")
        if self.fault in ("drop", "lose"):
            return
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(data)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2] if self.fault == "cut" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def answer(self, bucket, key, query, body):
        objects, signature = self.server.objects, self.headers.get("Authorization", "")
        if signature.startswith("AWS4") and f"={KEY}/" not in signature:
            return error(403, "InvalidAccessKeyId", signature)
        if self.server.refuses(self.command, self.path, self.headers):
            return error(403, "AccessDenied")
        if bucket != "bucket":
            return error(404, "NoSuchBucket")
        if "list-type" in query:
            if query.get("prefix", "")[-1:] not in ("", "/"):  # as an S3 directory bucket does
                return error(400, "InvalidRequest")
            return 200, {}, self.listing(query)
        if self.command == "DELETE":
            objects.pop(key, None)
            return 204, {}, b""
        if self.command == "PUT":
            if self.headers.get("If-None-Match") and key in objects:
                return error(412, "PreconditionFailed")
            source = unquote(self.headers.get("x-amz-copy-source", "")).partition("/")[2]
            if source and source not in objects:
                return error(404, "NoSuchKey")
            objects[key] = objects[source] if source else Stored(body)
            if "gzip" in self.headers.get("Content-Encoding", ""):
                objects[key].is_zipped = True
            return 200, {}, b"<CopyObjectResult/>" if source else b""
        return self.content(objects[key]) if key in objects else error(404, "NoSuchKey")

    def content(self, data):
        headers = {"ETag": etag(data)} if self.server.versions else {}
        if getattr(data, "is_zipped", False):
            headers["Content-Encoding"] = "gzip"
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if not (wanted and self.server.ranges and (wanted[1] or self.server.suffix_ranges)):
            return 200, headers, data
        start = int(wanted[1]) if wanted[1] else max(0, len(data) - int(wanted[2]))
        stop = min(len(data), int(wanted[2]) + 1) if wanted[1] and wanted[2] else len(data)
        if start >= len(data):
            return error(416, "InvalidRange")
        if self.fault == "short":
            stop = (start + stop) // 2
        stop, size = (
            min(stop, start + self.server.longest_range),
            len(data) if self.server.tells_size else "*",
        )
        return 206, headers | {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}, data[start:stop]

    def listing(self, query):
        prefix, entries = query.get("prefix", ""), {}
        for key, data in sorted(self.server.objects.items()):
            if not key.startswith(prefix):
                continue
            if query.get("delimiter") and "/" in key[len(prefix) :]:
                folder = key[: key.index("/", len(prefix)) + 1]
                entries[folder] = f"<CommonPrefixes><Prefix>{escape(folder)}</Prefix></CommonPrefixes>"
            else:
                facts = f"<Key>{escape(key)}</Key><Size>{len(data)}</Size><ETag>{etag(data)}</ETag>"
                entries[key] = f"<Contents>{facts}</Contents>"
        first = int(query.get("continuation-token", 0))
        last = first + min(self.server.keys_per_page, int(query.get("max-keys", 1000)))
        more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{last}</NextContinuationToken>"
        listed = "".join(list(entries.values())[first:last]) + (more if last < len(entries) else "")
        return f"<ListBucketResult>{listed}</ListBucketResult>".encode()


class Stored(bytes):
    """Bytes that can remember their digest, and that they were uploaded with Content-Encoding: gzip."""


def etag(data):
    known = vars(data) if isinstance(data, Stored) else {}
    if "etag" not in known:
        known["etag"] = f'"{hashlib.md5(data).hexdigest()}"'
    return known["etag"]


def error(status, code, message=""):
    return status, {}, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()


@contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
