"""Put what each example of the manual prints into the text block after it: python scripts/fill_examples.py PAGE ..."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

os.environ["MPLBACKEND"] = "agg"
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from support.manual import EXAMPLE, printed_by


def filled(text):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter([printed for printed, _ in printed_by(text)])

    def with_output(example):
        printed = next(outputs)
        return example[0] if example[2] is None else f"```python\n{example[1]}```\n\n```text\n{printed}```\n"

    return EXAMPLE.sub(with_output, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
