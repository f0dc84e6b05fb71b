"""What is said of the bundled data agrees with what is shipped."""

import re
import tomllib

from support import ROOT

BUNDLED = ROOT / "bayessplines/datasets/files"


def test_every_bundled_file_has_its_licence_declared_and_shipped():
    notice = (BUNDLED / "NOTICE.md").read_text("utf-8")
    listed = re.findall(r"(?m)^\| `(.*)` .* \| (L?GPL) \(≥ (\d)\) \|$", notice)
    assert {name for name, _, _ in listed} == {path.name for path in BUNDLED.glob("*.csv")}

    licences = {f"{name}-{version}.0-or-later" for _, name, version in listed}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(project["license"].split(" AND ")) == {"MIT", *licences}
    assert licences <= {p.stem for pattern in project["license-files"] for p in ROOT.glob(pattern)}
