"""Running the examples of a page of the manual.

A TOML block that begins with a comment such as `# model.toml` is that file, and so is a CSV block in a line that
names one just before it, as `visits.csv`:. A text block straight after a Python block is what that prints.
"""

import contextlib
import io
import re
from pathlib import Path

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_FILES = [r"^```toml\n# ([\w-]+\.toml)\n(.*?)^```", r"`([\w-]+\.csv)`:\n\n```csv\n(.*?)^```"]


def printed_by(text):
    """For each Python block in turn, run in the present folder: (what it prints, what the page shows or None)"""
    for pattern in _FILES:
        for name, content in re.findall(pattern, text, re.DOTALL | re.MULTILINE):
            Path(name).write_text(content, encoding="utf-8")
    names = {}
    for example in EXAMPLE.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[1], names)
        yield "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()), example[2]
