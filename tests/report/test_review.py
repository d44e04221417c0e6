"""The review page in Chromium, from a detection to the table that `ingest` takes back."""

import numpy as np
import pytest

import eegflow
from eegflow.report.review.contents import MOST_SAMPLES, Event, Excerpt, Reviewed, plan_excerpts
from eegflow.report.review.page import review_page
from tests.steps.detection.nights import write_night

ODD = "=1+1 <img src=x onerror=\"document.title=1\"> 'é', <!--<script>.edf"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = tmp_path_factory.mktemp("review") / "lab"
    for name, rhythms in {ODD: [(40, 80), (190, 230)], "P2/b.edf": [(100, 140)], "P2/calm.edf": []}.items():
        write_night(lab / name, rhythms, seed=len(name))
    eegflow.detect("starter", lab, lab.parent / "out", workers=0)
    return lab


@pytest.fixture
def page(browser, lab):
    browser.visit(lab.parent / "out/review.html").evaluate("localStorage.clear()")
    yield browser.visit(lab.parent / "out/review.html", 1400)
    browser.evaluate("unsaved = false")


def press(page, *keys):
    for key in keys:
        page.evaluate(f"document.body.dispatchEvent(new KeyboardEvent('keydown', {{key: {key!r}, bubbles: true}}))")


def saved(page):
    page.evaluate(
        "URL.createObjectURL = blob => (window.kept = blob, '#'); HTMLAnchorElement.prototype.click = () => 0"
    )
    press(page, "s")
    return bytes(page.evaluate("kept.arrayBuffer().then(buffer => [...new Uint8Array(buffer)])"))


def test_it_stands_alone_and_names_stay_text(page, lab):
    assert page.errors == [] and page.requests == [(lab.parent / "out/review.html").as_uri()]
    assert ODD in page.text and "3 events in 3 recordings" in page.text and "Raised by" in page.text
    assert page.evaluate("document.images.length") == 0


def test_the_eeg_is_that_of_the_event_in_microvolts(page):
    script = """(() => { const e = found(current).excerpts[0], x = samplesOf(e), n = x.length / 18;
        const second = (row, from) => x.slice(row * n + (from - e.start) * e.rate).slice(0, e.rate);
        const rms = (row, from) => Math.hypot(...second(row, from)) / e.rate ** 0.5;
        return [rms(2, 34), rms(2, 60), rms(14, 60)]; })()"""
    before, during, other_side = page.evaluate(script)  # T7-P7 twice, and T8-P8
    assert during == pytest.approx(130 * 0.55 / 3**0.5, rel=0.3) and max(before, other_side) < during / 2


@pytest.mark.parametrize("start", [40, 40.1, 40.5])
def test_no_time_is_cut_off_at_the_edge_of_the_eeg(page, start):
    script = """(() => { const ends = [], pen = $("eeg").getContext("2d");
        pen.fillText = (text, x) => text.includes(":") && ends.push(x + pen.measureText(text).width);
        view.start = START; drawEeg();
        return [ends, $("eeg").clientWidth]; })()"""
    ends, width = page.evaluate(script.replace("START", str(start)))
    assert len(ends) >= 9 and max(ends) <= width


def test_verdicts_by_keyboard_outlast_a_reload_and_become_labels(page, lab, tmp_path):
    start, stop = page.evaluate("[current.start, current.stop]")
    press(page, "s")
    assert "Nothing to save yet" in page.text
    press(page, "[", "[", ".", "a", "r")
    assert b"b.edf" not in saved(page) and "1 recording has undecided events" in page.text
    page.visit(lab.parent / "out/review.html")
    assert "1 accepted · 1 rejected · 1 undecided" in page.text
    press(page, "r")
    page.evaluate("document.querySelector('input[type=checkbox]').click()")
    (tmp_path / "review.csv").write_bytes(saved(page))
    assert not any(line.lstrip('"').startswith("=") for line in (tmp_path / "review.csv").read_text().splitlines())
    eegflow.ingest(lab, tmp_path / "work", annotations=tmp_path / "review.csv", workers=0)
    assert eegflow.seizures(tmp_path / "work")[["onset", "duration"]].values.tolist() == [[start - 2, stop - start + 3]]
    assert eegflow.recordings(tmp_path / "work")["labelled"].tolist() == [True] * 3 and page.errors == []


def test_an_event_can_be_added_but_not_turned_inside_out(page):
    press(page, "n", *["]"] * 15, "ArrowRight", "ArrowLeft", "t", "+", "End")
    assert page.evaluate("[events.length, current.stop - current.start]") == [4, 1] and page.errors == []


def week(n_events):
    events = [Event(100.0 * k + 20, 100.0 * k + 90, 1 - k / 1e4, ["C3"], [("x", 1)]) for k in range(n_events)]
    return Reviewed("week.edf", 7 * 86400, None, [f"C{k}" for k in range(18)], np.ones(1200, np.uint8), events)


@pytest.mark.parametrize(("n_events", "n_shown"), [(5, 5), (500, 500), (5000, 694)])
def test_the_page_has_a_bounded_size_and_the_surest_events_come_first(n_events, n_shown):
    rate, spans = plan_excerpts([week(n_events)])
    assert list(spans) == [(0, k) for k in range(n_shown)]
    assert sum(stop - start for own in spans.values() for start, stop in own) * rate * 18 <= MOST_SAMPLES
    assert all(
        own[0][0] < 100 * k + 20 < own[0][1] and own[-1][0] < 100 * k + 90 < own[-1][1] for (_, k), own in spans.items()
    )


def test_only_the_event_in_view_is_decoded(browser, tmp_path):
    recording = week(500)
    for event in recording.events[:-1]:
        event.excerpts = [Excerpt.of(event.start, 64, np.ones((18, 64)))]
    (tmp_path / "week.html").write_bytes(review_page([recording], "week", 0.5, {"bad <b>.edf": "cut"}))
    press(browser.visit(tmp_path / "week.html").unfold(), "ArrowDown")
    browser.evaluate("document.querySelector('#list button:last-child').click(); press('ArrowUp')")
    assert browser.evaluate("decoded.size") == 1 and "499 of 500" in browser.text and "bad <b>.edf: cut" in browser.text
    assert browser.errors == []


def test_an_event_without_eeg_shows_no_time_before_the_recording(browser, tmp_path):
    recording = week(1)
    recording.events[0].start = 0.0
    (tmp_path / "week.html").write_bytes(review_page([recording], "week", 0.5, {}))
    press(browser.visit(tmp_path / "week.html"), "ArrowLeft")
    assert browser.evaluate("view.start") == 0 and browser.errors == []
