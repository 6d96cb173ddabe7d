"""Record the public interface of a release, for tests/api/test_interface.py: python scripts/record_interface.py NAME

A record never changes once it is made.
"""

import json
import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.append(str(TESTS))
from support import interface  # noqa: E402

if __name__ == "__main__":
    path = TESTS / "fixtures" / "interface" / f"{sys.argv[1]}.json"
    if path.exists():
        sys.exit(f"{path} exists, and a record never changes.")
    with tempfile.TemporaryDirectory() as folder:
        parts = {part: getattr(interface, part)() for part in ("library", "commands", "model_keys")}
        parts["json_keys"] = interface.json_keys(Path(folder))
    tables = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(own)}" for key, own in table.items()) + "\n}"
        for part, table in parts.items()
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text("{\n" + ",\n".join(tables) + "\n}\n")
