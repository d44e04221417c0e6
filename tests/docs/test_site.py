import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SEARCH = """new Promise(found => {
    Search.performSearch("highpass");
    setInterval(() => document.querySelector("ul.search a[href*='reference/commands']") && found(true), 50);
    setTimeout(() => found(false), 60000);
})"""


def test_the_site_is_read_and_searched_from_its_files_alone(browser, tmp_path):
    subprocess.run([sys.executable, "-m", "sphinx", "--quiet", "-c", ROOT / "docs", ROOT, tmp_path], check=True)
    for page in "index.html", "docs/reference/python.html", "search.html":
        browser.visit(tmp_path / page)
        assert [url for url in browser.requests if not url.startswith(tmp_path.as_uri())] == []
        assert browser.errors == []
    assert browser.evaluate(SEARCH)
