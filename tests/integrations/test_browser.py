"""The table of devices, in Chromium."""

import html
import json
import re

import pytest

from mmalora.results.page import device_table, page
from tests.helpers.commands import mmalora
from tests.integrations.browser import rendered

pytestmark = pytest.mark.integration

USER = """<script>
const box = document.querySelector(".devices");
const shown = () => [...box.querySelectorAll("tr")].slice(1)
  .filter((row) => row.offsetHeight).map((row) => row.cells[0].textContent);
const buttons = [...box.querySelectorAll("button")];
const click = (text) => buttons.find((button) => button.textContent == text).click();
const seen = [];
for (const title of ["device", "SF", "SF"]) { click(title); seen.push(shown()); }
box.querySelector("input").value = "<IMG";
box.querySelector("input").dispatchEvent(new Event("input"));
seen.push(shown(), box.querySelector("output").value, box.querySelectorAll("img").length);
document.title = JSON.stringify(seen);
</script>"""


def test_the_table_of_devices_sorts_and_filters(tmp_path):
    (tmp_path / "g.csv").write_text("id,x_m,y_m\ng,0,0\n")
    (tmp_path / "d.csv").write_text("id,x_m,y_m\nn10,500,0\n<img src=x>,11000,0\nn9,5500,0\n")
    files = "--gateways-file", tmp_path / "g.csv", "--devices-file", tmp_path / "d.csv"
    assert mmalora("plan", *files, "--out", tmp_path / "plan").code == 0
    text = (tmp_path / "plan/report.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)="(?!data:)""", text)
    (tmp_path / "used.html").write_text(text.replace("</body>", f"{USER}</body>"), encoding="utf-8")
    dom = rendered((tmp_path / "used.html").as_uri(), tmp_path / "profile")
    far = "<img src=x>"
    assert json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1])) == [
        [far, "n9", "n10"],
        ["n10", "n9", far],
        [far, "n9", "n10"],
        [far],
        "1 of 3",
        0,
    ]


def test_hexadecimal_ids_sort_digit_by_digit_and_a_wide_table_fits_1280_pixels(tmp_path):
    ids = ["00000000000000a1", "0000000000000100", "000000000000009f"]
    script = """<script>
        document.querySelector('button').click();
        document.title = [...document.querySelectorAll('td')].map((cell) => cell.textContent);
    </script>"""
    (tmp_path / "ids.html").write_text(
        page("ids", device_table([["device"], *([name] for name in ids)]), script), encoding="utf-8"
    )
    assert f"<title>{','.join(sorted(ids))}</title>" in rendered(
        (tmp_path / "ids.html").as_uri(), tmp_path / "profile"
    )

    assert (
        mmalora(
            "benchmark", "--merge", "published", "--figures", "false", "--out", tmp_path / "b"
        ).code
        == 0
    )
    script = """<script>
        const boxes = [...document.querySelectorAll('body > .scroll')];
        document.title = boxes.filter((box) => box.scrollWidth > box.clientWidth).length;
    </script>"""
    (tmp_path / "wide.html").write_text(
        (tmp_path / "b/report.html").read_text("utf-8") + script, encoding="utf-8"
    )
    assert "<title>0</title>" in rendered(
        (tmp_path / "wide.html").as_uri(), tmp_path / "profile", "window-size=1280,900"
    )
