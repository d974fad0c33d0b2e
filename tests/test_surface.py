"""The released surface may grow. Nothing in it may go, or change its meaning."""

import json
import shutil
from pathlib import Path

import pytest
import surface

RELEASED = json.loads((Path(__file__).parent / "fixtures/surface.json").read_text())


def test_every_released_command_and_flag_is_still_taken():
    assert set(RELEASED["options"]) - set(surface.options()) == set()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds(name):
    then, now = RELEASED["signatures"][name], surface.signatures()[name]
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert set(then["keywords"]) <= set(now["keywords"])
    assert set(now["required"]) <= set(then["required"])


@pytest.mark.slow
def test_the_default_gymnasium_spaces_are_as_released(root):
    then, now = dict(RELEASED["gymnasium"]), surface.spaces(shutil.copytree(surface.FORMAT_1, root))
    assert set(then.pop("info")) <= set(now.pop("info"))
    assert now == then


@pytest.mark.slow
def test_every_released_json_key_is_still_printed(root):
    assert set(RELEASED["json"]) - set(surface.json_keys(shutil.copytree(surface.FORMAT_1, root))) == set()
