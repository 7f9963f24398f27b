"""Writes docs/reference.md from the argument parser, and from the comments in conf/ and recipes/."""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from asrlab.cli.main import build_parser
from asrlab.config.files import CONF, RECIPES

PAGE = Path(__file__).resolve().parent.parent / "docs/reference.md"
_KEY = re.compile(r"( *)(\w+):(?: +([^#\s].*?))?(?: +# (.*))?")
_TEXT_FLAGS = ("--encoding", "--keep-case", "--keep-punctuation", "--segment", "--numbers", "--language")
_INTRODUCTION = f"""# Commands and keys

`python scripts/reference.py` writes this page from the code. `asrlab COMMAND --help` explains each flag.
Every command takes `--config-dir`.
Among the flags, TEXT stands for {" ".join(f"`{flag}`" for flag in _TEXT_FLAGS)}.
"""
_ABOUT_KEYS = """
## Keys

A key is a Hydra override, such as `lm.order=2`, and a list is `[a,b]`. `GROUP=CHOICE` picks a choice. A recipe may
change the defaults below, and `--cfg` prints the values that a run would use. An empty default is `null`.
"""


def commands(parser: argparse.ArgumentParser) -> Iterator[str]:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from commands(subparser)
            return
    arguments = [action for action in parser._actions if action.dest not in ("help", "config_dir")]
    required = [
        " ".join([*action.option_strings[:1], str(action.metavar)]) + ("..." if action.nargs in ("+", "*", 2) else "")
        for action in arguments
        if action.required or not action.option_strings
    ]
    optional = [
        next(flag for flag in action.option_strings if flag[1] == "-")
        for action in arguments
        if action.option_strings and not action.required
    ]
    flags = [f"`{flag}`" for flag in optional]
    if set(_TEXT_FLAGS) <= set(optional):
        flags = ["TEXT", *(f"`{flag}`" for flag in optional if flag not in _TEXT_FLAGS)]
    summary = str(parser.description)
    yield f"| `{' '.join([parser.prog, *required])}` | {summary[0].upper()}{summary[1:]} | {' '.join(flags)} |"


def keys_of(path: Path, group: str) -> Iterator[tuple[str, str, str]]:
    """Yield the name, the default and the comment of each key of a YAML file."""
    parent = ""
    for match in filter(None, map(_KEY.fullmatch, path.read_text().splitlines())):
        indent, name, value, comment = match.groups()
        if value is None:
            parent = f"{name}." if group in ("", RECIPES.name) else "NAME."
        elif name not in ("defaults", "_target_", "launcher"):
            prefix = "" if group in ("", RECIPES.name) else f"{group}."
            value = "" if value in ("null", "???") else re.sub(r"\$\{oc.env:(\w+),(\w+)}", r"$\1, else \2", value)
            yield f"{prefix}{parent if indent else ''}{name}", value.removesuffix(", else null"), comment or ""


def key_rows(paths: list[Path], group: str) -> Iterator[str]:
    defaults, meanings = defaultdict[str, dict[str, list[str]]](dict), dict[str, str]()
    for path in paths:
        for key, value, comment in keys_of(path, group):
            defaults[key].setdefault(value, []).append(path.stem)
            meanings[key] = meanings.get(key) or comment
    for key, choices in defaults.items():
        if not meanings[key] and group in (RECIPES.name, "scheme"):  # it is described where it comes from
            continue
        assert meanings[key], f"{key} needs a comment in {paths[0].parent}"
        shown = [
            f"`{value}`" + (f" ({', '.join(names)})" if len(choices) > 1 else "")
            for value, names in choices.items()
            if value
        ]
        yield f"| `{key}` | {', '.join(shown)} | {meanings[key]} |"


def page() -> str:
    heading = ["", "| Key | Default | Meaning |", "|---|---|---|"]
    lines = [
        _INTRODUCTION,
        "| Command | What it does | Flags |",
        "|---|---|---|",
        *commands(build_parser()),
        _ABOUT_KEYS.rstrip(),
    ]
    lines += [*heading, *key_rows([CONF / "base.yaml"], "")]
    for folder in sorted(path for path in CONF.iterdir() if path.is_dir()):
        paths = sorted(folder.glob("*.yaml"))
        lines += ["", f"### {folder.name}"]
        if len(paths) > 1:
            lines += ["", f"Choices: {', '.join(f'`{path.stem}`' for path in paths)}."]
        lines += [*heading, *key_rows(paths, folder.name)]
    lines += ["", "### Keys of single recipes", *heading, *key_rows(sorted(RECIPES.glob("*.yaml")), RECIPES.name)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
