"""A page as a real browser shows it."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from html import unescape
from pathlib import Path

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
]
# The pages allow no script, so they are looked at from a frame around them.
_INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
function inspect(frame) {
  const page = frame.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title, text: page.body.innerText, tags: all("*").map((node) => node.localName),
    widths: all("img").map((image) => image.naturalWidth), links: all("a").map((link) => link.href),
    sources: all("[src], link[href]").map((node) => (node.src || node.href).slice(0, 40)),
    overflow: page.documentElement.scrollWidth > frame.clientWidth,
  });
}</script><iframe width="1280" height="900" onload="inspect(this)" src="ADDRESS"></iframe>"""


def inspect(page):
    """The page's title, visible text, tags, decoded image widths, links and sources, and whether it overflows."""
    names = [os.environ.get("BRAINSHIFT_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    browser = next(filter(None, map(shutil.which, names)), None)
    assert browser, "This test needs Chromium or Chrome on the PATH, or named in BRAINSHIFT_BROWSER."
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (inspector := Path(folder) / "inspect.html").write_text(_INSPECTOR.replace("ADDRESS", page.as_uri()))
        command = [browser, *_FLAGS, *as_root, f"--user-data-dir={folder}/profile", "--allow-file-access-from-files"]
        shown = subprocess.run(
            [*command, "--dump-dom", inspector.as_uri()], capture_output=True, check=True, timeout=300
        )
    return json.loads(unescape(re.search(r"<pre>(.*?)</pre>", shown.stdout.decode(), re.DOTALL)[1]))
