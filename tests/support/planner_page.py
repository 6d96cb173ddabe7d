"""Working the planner's controls in headless Chromium, and reading what it shows."""

import json
import shlex
import shutil
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO

from playwright.sync_api import sync_playwright

from sojourn._cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 360, "height": 700}
_COUNTS = ["n_per_arm", "n_total", "n_screened_by_age", "events", "n_visits", "cost"]


@contextmanager
def browser():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


def opened(browser, path, viewport=LAPTOP):
    """(The page, a list that gets its errors and anything that it asks for)"""
    page, trouble = browser.new_page(viewport=viewport), []
    page.on("pageerror", trouble.append)
    page.on("console", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    page.goto(path.as_uri())
    return page, trouble


def slide(page, name, place):
    page.locator(f"#{name}").press("Home")
    for _ in range(place):
        page.keyboard.press("ArrowRight")


def move_at_random(page, rng):
    for name in ("effect", "years", "visits", "power"):
        slide(page, name, rng.integers(int(page.get_attribute(f"#{name}", "max")) + 1))
    for name in ("who", "ages", "confirm"):
        if page.is_enabled(f"#{name}"):
            page.select_option(f"#{name}", index=int(rng.integers(page.locator(f"#{name} option").count())))
    for name in ("screening", "enrolment", "visit"):
        if page.is_enabled(f"#{name}"):
            page.fill(f"#{name}", str(rng.integers(1, 5000)))


def shown(page):
    """Its figures as text, or why there are none."""
    if page.is_visible("#obstacle"):
        return page.text_content("#obstacle")
    found = dict(page.eval_on_selector_all("dd, #n_per_arm", "all => all.map(own => [own.id, own.textContent])"))
    found["interval"] = page.text_content("#interval").partition(": ")[2] if page.is_visible("#interval") else None
    return {name: text for name, text in found.items() if name != "n_screened" and text not in (None, "Give a price")}


def by_its_command(page):
    """The same, from running the command that it shows."""
    program, *arguments = shlex.split(page.text_content("#command"))
    assert program == "sojourn"
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err, suppress(SystemExit):
        main([*arguments, "--json"])
    if not out.getvalue():
        return err.getvalue().rpartition("Error: ")[2].rpartition('": ')[2].strip()
    row = {name: value for name, value in json.loads(out.getvalue()).items() if value is not None}
    found = {name: f"{row[name]:,.0f}" for name in _COUNTS if name in row}
    found |= {name: f"{row[name]:.1%}" for name in ("p_control", "p_treated", "assurance") if name in row}
    if "n_per_arm_lower" in row:
        upper = f"{row['n_per_arm_upper']:,.0f}" if "n_per_arm_upper" in row else "no limit"
        found["interval"] = f"{row['n_per_arm_lower']:,.0f} to {upper}"
    return found | {"duration": f"{round(row['duration'], 2):g}"}
