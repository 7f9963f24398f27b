"""Runs the commands of docs/results.md, and writes their tables and plots into that page.

Each table stands between `<!-- table: NAME -->` and `<!-- end -->`, after the commands that make it. A table that was
made from the same code is not made again, and an interrupted one resumes from the workspace.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from asrlab.core.arrays import available_cores
from asrlab.results.answer import Answer
from asrlab.results.stored import Result
from asrlab.results.tables import result_table
from asrlab.workspace.hashing import digest

CHECKOUT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(
    r"(<!-- table: (?P<name>[\w-]+)(?P<options>[^>]*) -->\n```sh\n(?P<commands>.*?)```\n).*?(<!-- end -->)", re.DOTALL
)
# The page keeps to each table's main figures. The result folders have these columns too.
_LEFT_OUT = {
    *(
        "Sub",
        "Del",
        "Ins",
        "p exact",
        "By speakers",
        "Pooled",
        "Adjusted",
        "Dev PPL",
        "Scoring s",
        "Retry s",
    ),
    *("States", "Arcs", "Out arcs", "Out states", "Well-formed %", "Train exact %"),
}


def markdown(result: Result, every_iteration: bool) -> str:
    table = result_table(result, Answer.of(result), None if every_iteration else result.findings.final_systems)
    kept = [i for i, heading in enumerate(table.headings) if heading not in _LEFT_OUT]
    heading, *rows = ("| " + " | ".join(row[i] for i in kept) + " |" for row in (table.headings, *table.rows))
    precision = [f"\nThe network was computed in {result.data['precision']}."] if "precision" in result.data else []
    return "\n".join([heading, "|---" * len(kept) + "|", *rows, *precision])


def run_command(line: str, options: list[str], data: Path, folder: Path, page: Path) -> str:
    """Run a recipe or a benchmark in `folder`, and return its table."""
    program, *arguments = (word.replace("$DATA", str(data)) for word in shlex.split(line))
    if program == "python":
        command = [sys.executable, str(CHECKOUT / arguments[0]), *arguments[1:]]
        return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()
    out = folder / f"result-{digest(line)[:8]}"
    command = [sys.executable, "-m", "asrlab", *arguments, "tracking.enabled=false", f"out={out}"]
    subprocess.run(command, cwd=folder, stdout=sys.stderr, check=True)
    plots = [option for option in options if option.endswith(".png")]
    for name in plots:
        shutil.copyfile(out / name, page.with_name(name))
    pictures = [f"![{Path(name).stem.replace('_', ' ')}]({name})" for name in plots]
    return "\n\n".join([markdown(Result.read(out), "iterations" in options), *pictures])


def joined(tables: list[str]) -> list[str]:
    """Append each benchmark's rows to the table before it, if the two have the same headings."""
    merged: list[str] = []
    for table in tables:
        heading, _, *rows = table.split("\n")
        if merged and merged[-1].startswith(f"{heading}\n") and not heading.startswith("| System |"):
            merged[-1] = "\n".join([merged[-1], *rows])
        else:
            merged.append(table)
    return merged


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{available_cores()} cores of {name[1] if name else 'an unknown processor'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder, laid out as the page says")
    parser.add_argument("tables", nargs="*", help="default: all")
    parser.add_argument("--keep", type=Path, default=Path("results/page"), metavar="DIR", help="holds the workspace")
    parser.add_argument("--page", type=Path, default=CHECKOUT / "docs/results.md")
    options = parser.parse_intermixed_args()
    blocks = {block["name"]: block for block in BLOCK.finditer(options.page.read_text())}
    if unknown := set(options.tables) - blocks.keys():
        parser.error(f"the page has no table {', '.join(sorted(unknown))}. It has: {', '.join(blocks)}")
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    folder = options.keep.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    sources = [path for part in ("asrlab", "conf", "recipes", "benchmarks") for path in (CHECKOUT / part).rglob("*")]
    code = digest(sorted(path for path in sources if path.suffix in (".py", ".yaml")))
    for name in options.tables or blocks:
        block = blocks[name]
        stored = folder / f"table-{digest(code, block[1], str(options.data.resolve()))}.json"
        if not stored.exists():
            print(f"Making the table {name}", file=sys.stderr)
            settings = block["options"].split(), options.data.resolve(), folder, options.page
            tables = [run_command(line, *settings) for line in block["commands"].splitlines()]
            stored.write_text(json.dumps("\n\n".join([*joined(tables), f"<!-- made on {machine()} -->"])))
        text = options.page.read_text()
        current = next(match for match in BLOCK.finditer(text) if match["name"] == name)
        options.page.write_text(
            f"{text[: current.end(1)]}\n{json.loads(stored.read_text())}\n{text[current.start(5) :]}"
        )


if __name__ == "__main__":
    main()
