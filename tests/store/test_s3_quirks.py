"""What servers other than MinIO do, played by a small stand-in on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from eegflow.core.errors import EegflowError
from eegflow.store import folder as folders
from eegflow.store.folder import ConflictError, open_folder
from eegflow.store.safety.lock import writer_lock


class Handler(BaseHTTPRequestHandler):
    """Refuses botocore's newer checksums, as many servers do."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        server, address = self.server, urlsplit(self.path)
        key, query = address.path.removeprefix("/bucket").lstrip("/"), parse_qs(address.query)
        body, old = self.rfile.read(int(self.headers.get("Content-Length", 0))), server.objects.get(key)
        server.requests.append(self.command)
        conditions = {name: self.headers[name] for name in ("If-Match", "If-None-Match") if name in self.headers}
        if any("checksum" in name.lower() for name in self.headers):
            return self.refuse(400, "InvalidArgument")
        if "list-type" in query:
            keys = [name for name in server.objects if name.startswith(query["prefix"][0])]
            listed = "".join(f"<Contents><Key>{name}</Key><Size>1</Size></Contents>" for name in keys)
            return self.send(200, f"<ListBucketResult>{listed}</ListBucketResult>".encode())
        if self.command == "DELETE":
            del server.objects[key]
            return self.send(204, b"")
        if self.command == "GET":
            return self.refuse(404, "NoSuchKey") if old is None else self.send(200, old, old)
        if conditions and server.refusals:
            return self.refuse(*server.refusals.pop())
        failed = {"If-None-Match": old is not None, "If-Match": old is None or conditions.get("If-Match") != tag(old)}
        if any(failed[name] for name in conditions.keys() - server.ignored):
            return self.refuse(412, "PreconditionFailed")
        server.objects[key] = body
        return self.send(200, b"", body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def refuse(self, status, code):
        self.send(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def send(self, status, body, tagged=b""):
        self.send_response(status)
        self.send_header("ETag", tag(tagged))
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Connection", "close")
        self.end_headers()
        if cut := bool(body and self.server.cuts):
            self.server.cuts -= 1
        self.wfile.write(body[:1] if cut else body)

    def log_message(self, *_):
        pass


def tag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(objects={}, requests=[], refusals=[], ignored=set(), cuts=0)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{server.server_port}")
        for name in "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "EC2_METADATA_DISABLED":
            monkeypatch.setenv(f"AWS_{name}", "true")
        monkeypatch.setattr(folders, "S3_PAUSES", (0, 0, 0))
        yield server
        server.shutdown()


@pytest.fixture
def folder(server):
    return open_folder("s3://bucket/work")


def test_a_read_is_one_request(server, folder):
    server.objects["work/chunk"] = b"values"
    assert folder.read("chunk") == b"values" and server.requests == ["GET"]


def test_a_broken_transfer_is_tried_again(server, folder):
    server.objects["work/chunk"], server.cuts = b"values", 2
    assert folder.read("chunk") == b"values"
    server.cuts = 9
    with pytest.raises(ConnectionError, match="work/chunk: the transfer broke off"):
        folder.read("chunk")


def test_writes_that_meet_are_tried_again(server, folder):
    met = 409, "ConditionalRequestConflict"
    server.refusals = [met] * 3
    folder.create("chunk", b"first")
    server.refusals = [met]
    with pytest.raises(ConflictError):  # the other write was made
        folder.swap("chunk", b"second", None)
    server.refusals = [met] * 4
    with pytest.raises(ConnectionError, match=r"work/other: .*409"):  # never taken for a chunk that exists
        folder.create("other", b"third")
    assert server.objects == {"work/chunk": b"first"}


@pytest.mark.parametrize("ignored", [{"If-Match"}, {"If-None-Match"}, None])
def test_a_server_without_conditional_writes_gets_no_writer(server, folder, ignored):
    server.ignored, server.refusals = ignored or set(), [] if ignored else [(501, "NotImplemented")]
    with pytest.raises(EegflowError, match="does not honour conditional writes"), writer_lock(folder, "ingest"):
        pytest.fail("the lock was given")
    server.ignored = set()
    with writer_lock(folder, "ingest") as confirm:  # and the refusal left no lock behind
        confirm()


def test_a_folder_is_deleted_where_the_request_for_many_is_refused(server, folder):
    server.objects |= dict.fromkeys(["work/old/a", "work/old/b", "work/older"], b".")
    folder.delete("old")
    assert list(server.objects) == ["work/older"] and "POST" in server.requests
