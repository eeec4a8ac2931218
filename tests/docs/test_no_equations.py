"""The second tutorial's own commands and edits, with a simulator that waits for each move."""

import re
from pathlib import Path

import pytest

from gateway.connections.site.site import load_site
from gateway.connections.site.site_file import DEFAULT_ENDPOINT
from tests.support.manual import blocks, commands
from tests.support.processes import eventually, free_port
from tests.support.replays import recorded

PAGE = "docs/no-equations.md"


def edit(name, diff):
    text, lines = Path(name).read_text(), diff.splitlines()
    for old, new in zip(lines[::2], lines[1::2], strict=True):
        assert text.count(old[1:]) == 1
        text = text.replace(old[1:], new[1:])
    Path(name).write_text(text)


@pytest.mark.long
def test_the_tutorial_goes_from_tags_to_control_and_a_window(lempc, start):
    endpoint, site = f"opc.tcp://127.0.0.1:{free_port()}", Path("site.toml")
    Path("names.toml").write_text(blocks(PAGE, "toml")[0])
    for _, *typed in commands(PAGE):
        words = [word.replace(DEFAULT_ENDPOINT, endpoint) for word in typed]
        if words[0] == "sim":
            quickly = "--lockstep", "--speed", 1e5
            start(*words[:2], *quickly, "--endpoint", endpoint).says(re.escape(endpoint))
        elif words[0] == "identify":
            found = lempc(*words, "--json").json["outputs"]
            for name, diff in zip(("plant.toml", site), blocks(PAGE, "diff"), strict=True):
                edit(name, diff)
            site.write_text(site.read_text().replace("[policy]", "[policy]\nsolve_deadline = 60"))
        elif words == ["run", site.name]:
            (gateway := start(*words, "--console", 0)).says("In shadow")
            gateway.stop()
        elif words[0] == "run":
            (gateway := start(*words, "--console", 0)).says("In control")
            eventually(lambda: recorded(load_site(site))[-1].inputs["steam"] < 1.66)
        elif words[:2] == ["maintenance", "list"]:
            # While it is not safe to isolate, "Do not isolate" follows on the same line.
            # The start is put off by five times as long as the search for it took.
            gateway.says(r"Window 1 \(reflux\) is active\.\s*\n", timeout=700)
            assert "Repack the valve" in lempc(*words).out
        else:
            lempc(*words)
    gateway.stop()

    # Wood and Berry's gains, and their dead times in minutes.
    for (output, source), (gain, delay) in {
        ("top", "reflux"): (12.8, 1),
        ("top", "steam"): (-18.9, 3),
        ("bottom", "reflux"): (6.6, 7),
        ("bottom", "steam"): (-19.4, 3),
    }.items():
        assert found[output]["responses"][source]["gain"] == pytest.approx(gain, rel=0.02)
        assert found[output]["responses"][source]["delay"] == pytest.approx(60 * delay, abs=30)
    assert Path("responses.png").stat().st_size
