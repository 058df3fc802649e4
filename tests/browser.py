"""Opening a report in headless Chromium, and measuring what a reader would see."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

_PROBE = """<script>
addEventListener("load", () => {
  const root = document.documentElement, height = root.scrollHeight;
  document.querySelectorAll("details").forEach(each => each.open = true);
  const seen = {
    height,
    overflow: root.scrollWidth - root.clientWidth,
    text: document.body.innerText,
    tags: [...new Set([...document.body.querySelectorAll("*")].map(each => each.localName))],
    scales: [...document.images].map(each => each.width / each.naturalWidth),
    fetched: [...document.querySelectorAll("[src], link[href]")]
      .map(each => each.src || each.href).filter(address => !address.startsWith("data:")),
  };
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


def view(report, scratch):
    """The page's `height` as it opens; the rest is measured with everything unfolded."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    page = scratch / "page.html"
    page.write_text(report.read_text().replace("</head>", _PROBE + "</head>", 1))
    command = [chromium, "--headless", "--no-sandbox", "--disable-gpu", "--window-size=1100,900"]
    command += ["--disable-background-networking", f"--user-data-dir={scratch / 'profile'}"]
    done = subprocess.run(
        [*command, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=300
    )
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1]))
