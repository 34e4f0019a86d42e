"""Runs benchmarks and writes their tables into the docs: python -m bench.update [WORD …]

A table follows a line such as `<!-- bench: python -m bench.papers rein -->`. With words, only the
commands that contain one of them are run. All of them take about three hours on two cores.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"<!-- bench: (.*?) -->\n.*?<!-- end -->", re.S)


def block(command, output):
    found = re.findall(r"^(.*)\n\n((?:\|.*\n)+)", output, re.M)
    if not found:
        raise SystemExit(f"{command} printed no table:\n{output}")
    tables = "\n".join(table for _, table in found)
    return f"<!-- bench: {command} -->\n{tables}\n`{command}`; {found[0][0]}\n<!-- end -->"


def main(words):
    for page in sorted((ROOT / "docs").glob("*.md")):
        for match in list(BLOCK.finditer(page.read_text())):
            if not words or any(word in match[1] for word in words):
                print(match[1], flush=True)
                arguments = shlex.split(match[1].removeprefix("python -m "))
                output = subprocess.check_output(
                    [sys.executable, "-m", *arguments], cwd=ROOT, text=True
                )
                page.write_text(page.read_text().replace(match[0], block(match[1], output)))


if __name__ == "__main__":
    main(sys.argv[1:])
