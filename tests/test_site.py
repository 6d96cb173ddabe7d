"""The manual builds into a site that stands alone, with links that lead somewhere and a search."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

import sojourn

DOCS = Path(__file__).parent.parent / "docs"
TERMS = (
    "panel data, interval censoring, left truncation, competing risks, cumulative incidence, hidden markov model, "
    "goodness of fit, healthy life expectancy"
)


def test_the_site(tmp_path):
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, tmp_path]
    done = subprocess.run(build, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    pages = {path.name: BeautifulSoup(path.read_text(encoding="utf-8"), "lxml") for path in tmp_path.glob("*.html")}
    anchors = {name: {"", "top", *(own["id"] for own in page.select("[id]"))} for name, page in pages.items()}
    assert {f"sojourn.{name}" for name in sojourn.__all__} - anchors["reference.html"] <= {
        "sojourn.plot",
        "sojourn.__version__",
    }
    assert {f"sojourn.plot.{name}" for name in sojourn.plot.__all__} <= anchors["reference.html"]
    for name, page in pages.items():
        for tag in page.select("[href], [src]"):
            link = urlsplit(tag.get("href", tag.get("src")))
            assert not link.netloc or tag.name == "a", f"{name} loads {link.geturl()}"
            if not link.scheme and tag.name != "use":
                assert (tmp_path / (link.path or name)).is_file(), (name, link.path)
                assert unquote(link.fragment) in anchors.get(link.path or name, {""}), (name, link.geturl())
    text = " ".join(" ".join(page.get_text().lower().split()) for page in pages.values())
    assert [term for term in TERMS.split(", ") if term not in text] == []
    index = json.loads((tmp_path / "searchindex.js").read_text(encoding="utf-8").partition("(")[2][:-1])
    assert index["docnames"].index("choosing") in index["terms"]["truncat"]
