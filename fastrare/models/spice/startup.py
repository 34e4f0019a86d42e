"""What a `.spiceinit` file says about how netlists are read."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from fastrare.base.text import read_text

MOST_BYTES = 2**20
_SETTING = r"^[ \t]*set(?:cs)?[ \t]+(?:.*[ \t])?{}[ \t]*=[ \t]*(\([^)\n]*|\S+)"
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s(]+)""")


@dataclass(frozen=True)
class Startup:
    pspice: bool  # then `$` may begin a name
    folders: tuple[Path, ...]  # where an include is looked for, before the includer's own folder


def read_startup(folder: Path) -> Startup:
    """Of an ngspice that starts in `folder`."""
    places = os.environ.get("SPICE_USERINIT_DIR"), folder, os.environ.get("HOME")
    files = (Path(place, name) for place in places if place for name in (".spiceinit", "spice.rc"))
    file = next(filter(os.path.isfile, files), None)
    text = read_text(file, "start-up file", MOST_BYTES) if file else ""
    behaviours = re.findall(_SETTING.format("ngbehavior"), text, re.I | re.M)
    sourcepath: list[str] = []
    for setting in re.findall(_SETTING.format("sourcepath"), text, re.I | re.M):
        words = ["".join(groups) for groups in _WORD.findall(setting)]
        sourcepath = [
            entry
            for word in words
            for entry in (sourcepath if word.lower() == "$sourcepath" else [word])
        ]
    sourcepath.append(os.environ.get("NGSPICE_INPUT_DIR", "."))
    folders = (folder / os.path.expandvars(os.path.expanduser(entry)) for entry in sourcepath)
    return Startup("ps" in "".join(behaviours[-1:]).lower(), (folder, *folders))
