import base64
from html.parser import HTMLParser

import qstar_coffea as qc

NAME = r"<script>alert(1)</script> $\x$ ../a [red]"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_keeps_names_as_text(qstar, sample, tmp_path):
    out, lost = tmp_path / "out", tmp_path / "<img src=x>.root"
    result = qc.run(
        {NAME: [sample, lost]}, out, card={"bins": {"z": [0.05, 0.2, 1]}}, skip_bad_files=True, report=False
    )
    assert qstar("report", out).exit_code == 0
    page = Page((out / "report.html").read_text())
    assert NAME in page.text
    assert f"Skipped {lost} (all): no such file" in page.text
    for tags in (page.tags, Page(result._repr_html_()).tags):
        assert not any(tag == "script" or attrs.get("src") == "x" for tag, attrs in tags)
    assert all(
        attrs[key].startswith("data:") for _, attrs in page.tags for key in ("src", "href") if key in attrs
    )
    embedded = {base64.b64decode(attrs["src"].partition(",")[2]) for tag, attrs in page.tags if tag == "img"}
    pngs = list((out / "plots").glob("*.png"))
    assert embedded == {png.read_bytes() for png in pngs}
    assert {png.stem for png in pngs} >= {
        "resolution",
        "resolution_regions",
        "methods",
        "spectra",
        "spectra_binned",
        "coverage",
    }
    assert all(png.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for png in pngs)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
