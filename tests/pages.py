"""Reading the pages that we write."""

from html.parser import HTMLParser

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
