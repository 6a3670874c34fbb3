import base64
import html
import json
import shutil
import subprocess
from pathlib import Path

import pytest
from pages import NAME, Page

import qstar_coffea as qc


@pytest.fixture(scope="module")
def folder(qstar, sample, tmp_path_factory):
    """A report with skipped input, bins, a variation, and names that look like markup and formulas."""
    parent = tmp_path_factory.mktemp("report")
    card = {"bins": {"z": [0.05, 0.2, 1]}, "variations": {NAME: {"hadron_phi": 0.001}}}
    files = {NAME: [sample, parent / "<img src=x>.root"]}
    qc.run(files, parent / "out", card=card, skip_bad_files=True, report=False)
    assert qstar("report", parent / "out").exit_code == 0
    return parent / "out"


def test_the_report_stands_alone_and_keeps_names_as_text(folder):
    page = Page((folder / "report.html").read_text())
    assert NAME in page.text
    assert f"Skipped {folder.parent / '<img src=x>.root'} (all): no such file" in page.text
    for tags in (page.tags, Page(qc.Result.load(folder)._repr_html_()).tags):
        assert not any(tag == "script" or attrs.get("src") == "x" for tag, attrs in tags)
    links = {attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs}
    anchors = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert {link for link in links if not link.startswith("data:")} == anchors and len(anchors) == 6
    embedded = {base64.b64decode(attrs["src"].partition(",")[2]) for tag, attrs in page.tags if tag == "img"}
    pngs = list((folder / "plots").glob("*.png"))
    assert embedded == {png.read_bytes() for png in pngs}
    names = (
        "q_star spectra spectra_binned grid coverage resolution resolution_regions methods methods_invariants"
    )
    names += " efficiency_purity response variations variation_effects"
    assert {png.stem for png in pngs} == set(names.split())
    assert all(png.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for png in pngs)
    assert [path.name for path in folder.parent.iterdir()] == ["out"]


def test_it_opens_with_the_run_then_warnings_then_the_result(folder):
    text = Page((folder / "report.html").read_text()).text
    order = "demo.edm4hep.root", "18x275", "smeared", "Q² > 16 GeV²", "Skipped", "Contents", "Selected pairs"
    places = [text.index(words) for words in order]
    assert places == sorted(places)


MEASURE = """<body><script>
const found = {};
for (const width of [390, 1280]) {
  const frame = Object.assign(document.createElement("iframe"), {width, height: 900, srcdoc: PAGE});
  frame.onload = () => {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    all("details").forEach(part => part.open = true);
    found[width] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      narrowest: Math.min(...all("td:first-child").map(cell => cell.offsetWidth)),
      scrolling: all(".scroll").filter(box => box.scrollWidth > box.clientWidth)
        .map(box => box.querySelector("th").textContent),
      broken: all("img").filter(image => !image.naturalWidth).length,
    };
    document.querySelector("output").textContent = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script><output></output>"""


def test_it_fits_a_phone_and_a_desktop(folder, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    # A window cannot be as narrow as a phone, but a frame can.
    page = json.dumps((folder / "report.html").read_text()).replace("<", r"\u003c")
    (tmp_path / "frames.html").write_text(MEASURE.replace("PAGE", page))
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    command = [browser, *options.split(), f"--user-data-dir={tmp_path / 'profile'}", tmp_path / "frames.html"]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    found = json.loads(html.unescape(dom.partition("<output>")[2].partition("</output>")[0]))
    for width in "390", "1280":
        assert (found[width]["overflow"], found[width]["broken"]) == (0, 0)
        assert found[width]["narrowest"] >= 70
    assert found["1280"]["scrolling"] == []
    assert set(found["390"]["scrolling"]) <= {"variation", "observable", "dataset"}, "the main tables fit"


def test_drawing_an_old_result_again_removes_only_our_pictures(qstar, folder, tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "compatibility" / "result_v1", tmp_path / "old")
    shutil.copytree(folder / "plots", old / "plots")
    shutil.copy(folder / "report.html", old)
    (old / "plots" / "mine.png").write_text("mine")
    assert qstar("report", old).exit_code == 0
    left = {path.name for path in (old / "plots").iterdir()}
    assert {"mine.png", "q_star.png"} <= left and not {"variations.png", "efficiency_purity.pdf"} & left
    assert "run it again for maps" in (old / "report.html").read_text()
