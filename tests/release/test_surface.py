"""A program written against any release still finds all that it used."""

import re
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = surface.releases()


def pinned(part):
    """Each release with each of its entries in one part of its snapshot."""
    return [(release, key) for release, kept in RELEASES.items() for key in kept[part]]


def broken_calls(old, new):
    """How a call that fitted the ``old`` parameters can fail on the ``new``."""
    now = {name: (place, kind, optional) for place, (name, kind, optional) in enumerate(new)}
    for place, (name, kind, optional) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, still_optional = now.pop(name)
        if new_kind != kind and (kind, new_kind) != ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        if "POSITIONAL" in kind and new_place != place:
            yield f"{name} has moved"
        if optional and not still_optional:
            yield f"{name} has lost its default"
    for name, (_, kind, optional) in now.items():
        if not optional and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def breaks(old, new):
    """What a program that used ``old`` would miss in ``new``."""
    if "parameters" in old:
        yield from broken_calls(old["parameters"], new.get("parameters", []))
    for name in set(new.get("abstract", ())) - set(old.get("abstract", ())):
        yield f"subclasses must now define {name}"
    for name, member in old.get("members", {}).items():
        if name in new.get("members", {}):
            yield from (f"{name}: {each}" for each in breaks(member, new["members"][name]))
        else:
            yield f"{name} is gone"


@pytest.mark.parametrize(("release", "path"), pinned("library"))
def test_a_public_name_is_used_as_before(release, path):
    old, now = RELEASES[release]["library"][path], surface.library(path)
    if path.endswith((":constant_velocity", ":drift_noise")) and old["parameters"][0][0] == "state":
        now["parameters"][0][0] = "state"  # a second keyword, which tracking/test_motion.py calls
    assert not list(breaks(old, now))


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, other=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, new=0, b=1, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, new: 0, True),
    ],
)
def test_a_break_is_told_from_an_addition(changed, broken):
    old = surface.describe(lambda a, b=1, *, c=2: 0)
    assert any(breaks(old, surface.describe(changed))) == broken


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_takes_its_arguments_and_flags(release):
    commands = surface.commands()
    for name, old in RELEASES[release]["commands"].items():
        arguments, flags = commands[name]["arguments"], commands[name]["flags"]
        assert len(arguments) >= len(old["arguments"]), name
        needed = [sum(required for _, required in each) for each in (arguments, old["arguments"])]
        assert needed[0] <= needed[1], name
        assert set(old["flags"]) <= set(flags), name
        for flag, now in flags.items():
            before = old["flags"].get(flag, now | {"required": False})
            assert now["switch"] == before["switch"], (name, flag)
            assert now["repeats"] >= before["repeats"], (name, flag)
            assert now["required"] <= before["required"], (name, flag)


@pytest.mark.parametrize("command", sorted({command for _, command in pinned("summaries")}))
def test_a_json_summary_keeps_its_keys(command, program, request):
    if command == "doctor":
        request.getfixturevalue("libiio")
    if command == "plan":
        request.getfixturevalue("coarse_map")
    now = surface.printed_keys(program(*surface.SUMMARIES[command]).out)
    for release, kept in RELEASES.items():
        assert not set(kept["summaries"].get(command, ())) - now, release


def test_every_key_of_a_scenario_is_still_known():
    assert not {key for _, key in pinned("scenario_keys")} - surface.scenario_keys()


def test_every_warning_code_is_still_raised_and_explained():
    codes = {code for _, code in pinned("warnings")}
    assert not codes - surface.warning_codes()
    pages = (path.read_text("utf-8") for path in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert not codes - set(re.findall(r"`(\w+)`", "".join(pages)))


def test_a_code_counts_only_where_an_alert_is_given_it():
    source = """
Alert("first", "subject"), health.Alert(subject="link", code="named")
Alert("this" if near else "that", link), getattr(fit, "misfit")
"""
    assert surface.codes_in(source) == {"first", "named", "this", "that"}
