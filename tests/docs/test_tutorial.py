"""The tutorial's own commands, on a port of the test's."""

import re
from pathlib import Path

import pytest

from gateway.connections.site.site_file import DEFAULT_ENDPOINT
from tests.support.manual import commands
from tests.support.processes import eventually, free_port


@pytest.mark.long
def test_the_tutorial_goes_from_init_to_a_finished_window(lempc, start, monkeypatch):
    endpoint, site = f"opc.tcp://127.0.0.1:{free_port()}", Path("site.toml")
    for program, *words in commands("docs/tutorial.md"):
        if program == "cd":
            monkeypatch.chdir(*words)
            site.write_text(site.read_text().replace(DEFAULT_ENDPOINT, endpoint))
        elif words[0] == "sim":
            start(*words, "--endpoint", endpoint).says(re.escape(endpoint))
        elif words[0] == "run":
            (gateway := start(*words, "--console", 0)).says("In control")
        elif words[:2] == ["maintenance", "isolate"]:
            eventually(lambda: "SAFE TO ISOLATE" in lempc("maintenance", "list", site).out)
            lempc(*words)
        elif words[:2] == ["maintenance", "list"]:
            gateway.says("main_pump is handed back: window 1 was completed by Day shift")
            assert "done" in lempc(*words).out
        else:
            lempc(*words)
    gateway.stop()

    assert "at_risk" not in gateway.output
    assert "Replace the seal" in Path("report.html").read_text(encoding="utf-8")
    assert all(Path(name).stat().st_size for name in ("design.png", "run.png"))
