"""All that a release offered still exists. Each JSON file here is a release, and never changes."""

import json
from pathlib import Path

import pytest
import surface
from compatibility import breaks
from ros_processes import PATIENCE

RELEASES = {
    file.stem: json.loads(file.read_text()) for file in Path(__file__).parent.glob("*.json")
}


def broken(part, today):
    return [
        line for name, release in RELEASES.items() for line in breaks(release[part], today, name)
    ]


def test_the_first_release_is_there():
    assert all(RELEASES["ac34e4f"][part] for part in (*surface.PARTS, "nodes"))


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_released_has_changed(part):
    assert broken(part, surface.PARTS[part]()) == []


def test_the_nodes_keep_their_parameters_topics_and_services():
    def once_all_is_there(client, name, look):
        graphs = [release["nodes"].get(name, {}) for release in RELEASES.values()]
        client.spin_until(lambda: not any(any(breaks(old, look())) for old in graphs), PATIENCE)
        return look()

    assert broken("nodes", surface.nodes(once_all_is_there)) == []


def call(*arguments):
    """Take `name`, or `name=default`."""
    parts = (dict(zip(("name", "default"), each.split("="), strict=False)) for each in arguments)
    return {"arguments": [{**part, "kind": "POSITIONAL_OR_KEYWORD"} for part in parts]}


@pytest.mark.parametrize(
    ("old", "extended", "changed"),
    [
        ({"a": 1}, {"a": 1, "b": 2}, [{"b": 1}, {"a": 2}]),
        ({"keys": ["a", "b"]}, {"keys": ["b", "c", "a"]}, [{"keys": ["a"]}, {"keys": []}]),
        ({"choices": None}, {"choices": None}, [{"choices": ["a"]}]),
        ({"order": ["a", "b"]}, {"order": ["a", "c", "b"]}, [{"order": ["b", "a"]}]),
        ({"fields": ["a"]}, {"fields": ["a"], "constants": {}}, [{"fields": ["a", "b"]}]),
        (
            call("a", "b=1"),
            call("a=0", "b=1", "c=2"),
            [call("a"), call("a", "b"), call("a", "b=2"), call("a", "c=2", "b=1")],
        ),
        (call("a"), call("a", "b=1"), [call("a", "b"), call("b")]),
    ],
)
def test_additions_pass_and_changes_do_not(old, extended, changed):
    assert list(breaks(old, extended)) == []
    assert all(list(breaks(old, new)) for new in changed)
