from tests.docs.reference import ROOT, files


def test_what_is_generated_follows_the_declarations():
    stale = [path for path, text in files().items() if (ROOT / path).read_text("utf-8") != text]
    assert not stale, "run `make reference`"
