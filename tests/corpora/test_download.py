"""Downloads, against a server of our own on loopback."""

import dataclasses
import hashlib
import json
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

from eegflow.core.errors import EegflowError, UsageError
from eegflow.corpora import download
from eegflow.corpora.download import fetch, plan
from tests.corpora.builders import SUMMARY, edf_bytes, labels_of, spans, write

BIG = "chb01/chb01_01.edf"
FILES = {
    "RECORDS": b"chb01/chb01_01.edf\n",
    "chb01/chb01-summary.txt": SUMMARY.encode(),
    BIG: edf_bytes(60, [{"samples": 2048}]),
    "chb02/chb02_16+.edf": edf_bytes(),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, name = self.server.site, unquote(self.path).removeprefix("/mirror/")
        fault = None
        if self.command == "GET":
            site.requests.append((name, self.headers["Range"]))
            fault = site.faults[name].pop(0) if site.faults.get(name) else None
        content = site.files.get(name)
        start = int(self.headers["Range"][6:-1]) if self.headers["Range"] and site.ranges else 0
        if content is None or fault == "busy" or start >= len(content):
            return self.send_error(404 if content is None else 503 if fault else 416)
        body = content[start:][::-1] if fault == "garbled" else content[start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[:20_000] if fault == "cut" else body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def site(monkeypatch):
    """The server. It also stands in for each corpus's own address, so that no test can reach the real one."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in FILES.items())
    url = f"http://127.0.0.1:{server.server_port}/mirror"
    files = {**FILES, "SHA256SUMS.txt": sums.encode()}
    server.site = SimpleNamespace(url=url, files=files, faults={}, requests=[], ranges=True)
    for name, publication in download.PUBLICATIONS.items():
        monkeypatch.setitem(download.PUBLICATIONS, name, dataclasses.replace(publication, url=url))
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server.site
    server.shutdown()
    server.server_close()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def ranges(site):
    return [asked for name, asked in site.requests if name == BIG]


def test_the_corpus_arrives_whole_and_a_second_run_fetches_nothing(tmp_path, site):
    planned = plan("chbmit", tmp_path / "c")
    assert planned.size == sum(map(len, FILES.values()))
    assert not any(tmp_path.iterdir())
    assert fetch(planned).failed == {}
    assert contents(tmp_path / "c") == FILES
    assert spans(labels_of(tmp_path)[BIG]) == [(10, 20), (30, 41)]
    site.requests.clear()
    assert fetch(plan("chbmit", tmp_path / "c")).fetched == 0
    assert site.requests == [("SHA256SUMS.txt", None)]


def test_chosen_patients(tmp_path):
    fetch(plan("chbmit", tmp_path, ["CHB02"]))
    assert set(contents(tmp_path)) == {"RECORDS", "chb02/chb02_16+.edf"}
    with pytest.raises(UsageError, match="unknown patient 'chb99'; choose from chb01, chb02"):
        plan("chbmit", tmp_path, ["chb99"])


def test_a_broken_connection_resumes_for_as_long_as_it_gets_further(tmp_path, site):
    site.faults[BIG] = ["cut", "busy", "cut", "cut", "cut"]
    assert fetch(plan("chbmit", tmp_path)).failed == {}
    assert ranges(site) == [None, *(f"bytes={start}-" for start in (20_000, 20_000, 40_000, 60_000, 80_000))]
    assert contents(tmp_path) == FILES


@pytest.mark.parametrize(
    ("part", "can_resume", "asked"),
    [
        (FILES[BIG][:999], True, ["bytes=999-"]),
        (FILES[BIG][:999], False, ["bytes=999-"]),
        (FILES[BIG], True, [f"bytes={len(FILES[BIG])}-"]),
        (bytes(999), True, ["bytes=999-", None]),
    ],
    ids=["resumed", "server cannot resume", "complete", "wrong bytes"],
)
def test_what_an_earlier_run_left(tmp_path, site, part, can_resume, asked):
    write(tmp_path / "chb01/.chb01_01.edf.part", part)
    site.ranges = can_resume
    fetch(plan("chbmit", tmp_path))
    assert (ranges(site), contents(tmp_path) == FILES) == (asked, True)


@pytest.mark.parametrize(("fault", "cause"), [("garbled", "checksum"), ("busy", "503")])
def test_a_file_that_fails_never_gets_its_name_and_the_rest_go_on(tmp_path, site, fault, cause):
    site.faults[BIG] = [fault] * 9
    assert cause in fetch(plan("chbmit", tmp_path)).failed[BIG]
    assert set(contents(tmp_path)) == set(FILES) - {BIG}


def test_a_damaged_recording_is_replaced_and_an_edited_annotation_is_kept(tmp_path):
    write(tmp_path / BIG, "damaged")
    write(tmp_path / "chb01/chb01-summary.txt", "my corrections")
    fetch(plan("chbmit", tmp_path))
    assert contents(tmp_path) == FILES | {"chb01/chb01-summary.txt.1.bak": b"my corrections"}


def test_a_listed_name_cannot_lead_outside_the_folder(tmp_path, site):
    for name in ("../out.edf", "chb01/../../out.edf", f"{tmp_path}/out.edf", "..\\out.edf"):
        site.files[name] = b"x"
        site.files["SHA256SUMS.txt"] += f"{hashlib.sha256(b'x').hexdigest()} {name}\n".encode()
    assert fetch(plan("chbmit", tmp_path / "c")).failed == {}
    assert set(contents(tmp_path)) == {f"c/{name}" for name in FILES}


def test_faults_before_the_first_byte(tmp_path, site, monkeypatch):
    with pytest.raises(EegflowError, match=r"//127\.0\.0\.1:\d+/mirror/x/SHA256SUMS\.txt: the server answered 404"):
        plan("siena", tmp_path, url=site.url.replace("//", "//me:secret@") + "/x/")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(EegflowError, match=r"is needed, but 1\.0 kB is free"):
        fetch(plan("chbmit", tmp_path))
    site.files["SHA256SUMS.txt"] = b"<html>Sign in</html>"
    with pytest.raises(EegflowError, match="is not a checksum and a name"):
        plan("chbmit", tmp_path)


def test_the_command(tmp_path, site):
    def run(*arguments):
        program = [sys.executable, "-c", "from eegflow.cli import main; main()", "download", *arguments]
        return subprocess.run([*program, "--url", site.url], cwd=tmp_path, input="", capture_output=True, text=True)

    assert "signed agreement" in run("tusz").stdout
    assert run("bonn").returncode == 2
    assert not site.requests
    assert f"4 files, {sum(map(len, FILES.values())) / 1000:.1f} kB" in run("chbmit", "--dry-run").stdout
    assert not any(tmp_path.iterdir())
    del site.files["RECORDS"]
    done = run("chbmit", "--patients", "chb01,chb02", "--json")
    assert (done.returncode, json.loads(done.stdout)["failed"]) == (3, {"RECORDS": "the server answered 404 Not Found"})
    assert "Licence: Open Data Commons" in done.stderr
    assert set(contents(tmp_path / "chbmit")) == set(FILES) - {"RECORDS"}
