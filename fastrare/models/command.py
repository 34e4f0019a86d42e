"""Any program as g."""

import hashlib
import json
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fastrare.base.arguments import positive, whole
from fastrare.base.errors import InputError
from fastrare.base.text import read_text
from fastrare.models import processes
from fastrare.models.parameters import Parameters, digest, parameters
from fastrare.models.simulator import LOG_CHARACTERS, CallFailed, Simulator

MOST_BYTES = 64 * 2**20
# Solvers such as CalculiX read this many characters of a number, and silently drop the rest.
FIELD_WIDTH = 20
_PLACEHOLDER = re.compile(
    r"\{\{([^{}:\n]+)(?::([-+ \d.]*[efgEG]))?\}\}|\{([^{}:\n]+)(?::([-+ \d.]*[efgEG]))?\}"
)
_VALUE = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
Where = str | os.PathLike[str]
_running: dict[subprocess.Popen[bytes], int] = {}  # and the id of the Command that started each


class Command(Simulator):
    """A program as g. It runs once a point, in a new folder, with no shell.

    `{name}` or `{name:.6e}` stands for an input, in the arguments and in the template. With no
    format, a number in the template has as many digits as fit in 20 characters. A call fails if the
    program exits with an error, or runs out of time.

    Args:
        command: The program and its arguments.
        template: A file to fill in, and to write to the folder.
        input_file: Its name there, if that differs.
        files: Files or folders to copy there.
        outputs: By default they are one line of numbers, a JSON object, or lines of `name =
            number`. Or a regular expression whose group is the number, a dict of those, or a
            function of the folder.
        output_file: Where they are. By default, standard output.
        timeout: In seconds.
        folder: Where the calls' folders are made. Those of failed calls are then kept.
        base: Where relative paths start.
        retries: How often a failed call is run again.

    Examples:
        >>> import fastrare as fr
        >>> model = fr.Command(["echo", "margin = {R}"])
        >>> fr.check(fr.Problem(model, inputs={"R": fr.Normal(mean=3)})).outputs
        {'margin': 3.0}
    """

    def __init__(
        self,
        command: str | Sequence[Where],
        *,
        template: Where | None = None,
        input_file: str | None = None,
        files: Sequence[Where] = (),
        outputs: str | Mapping[str, str] | Callable[[Path], Any] | None = None,
        output_file: str | None = None,
        timeout: float | None = None,
        folder: Where | None = None,
        base: Where = ".",
        retries: int = 0,
    ) -> None:
        root = Path(base).resolve()
        try:
            self._words = (
                shlex.split(command)
                if isinstance(command, str)
                else [os.fspath(w) for w in command]
            )
            self._files = [root / name for name in ([files] if isinstance(files, str) else files)]
        except (TypeError, ValueError) as error:
            raise InputError(f"command and files must be lists of words: {error}.") from error
        if not self._words:
            raise InputError("The command is empty.")
        if isinstance(command, str) and {"|", ">", "<", ">>", "&&", ";", "2>"} & set(self._words):
            raise InputError(
                "The command runs with no shell, so put pipes and redirections in a script."
            )
        self._template = (
            None if template is None else read_text(root / template, "template", MOST_BYTES)
        )
        self._input_file = input_file or Path(template or "").name
        self._output_file, self._outputs = output_file, _patterns(outputs)
        for name in (self._input_file, output_file or ""):
            if os.path.isabs(name) or ".." in Path(name).parts:
                raise InputError(f"{name} must lie inside the call's folder.")
        for path in self._files:
            if not path.exists():
                raise InputError(f"There is no file {path} to copy.")
        local = {self._input_file, output_file, *(path.name for path in self._files)}
        # The program runs elsewhere, so words that name a file here must say where it is.
        self._found = {
            w: root / w for w in self._words if w not in local and os.path.isfile(root / w)
        }
        program = self._words[0]
        if Path(program).name not in local and not shutil.which(self._found.get(program, program)):
            raise InputError(f"There is no program {program!r}, or it is not executable.")
        self._timeout = None if timeout is None else positive("timeout", timeout)
        self._retries = whole("retries", retries, least=0)
        self._folder = None if folder is None else root / folder
        self._closings = 0
        self.label = f"command {Path(program).name}"

    def _check(self, random: Sequence[str]) -> None:
        text = "\n".join([*self._words, self._template or ""])
        used = {(match[1] or match[3]).strip() for match in _PLACEHOLDER.finditer(text)}
        for name in random:
            if name not in used:
                raise InputError(
                    f"Neither the command nor its template has {{{name}}}, so that input would do nothing."
                )

    def _identity(self) -> Mapping[str, Any]:
        own = [path for word, path in self._found.items() if not os.path.isabs(word)] + self._files
        contents = hashlib.sha256((self._template or "").encode())
        for path in own:
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                if file.is_file() and file.stat().st_size <= MOST_BYTES:
                    contents.update(file.read_bytes())
        outputs = "a function" if callable(self._outputs) else self._outputs
        return {
            "command": self._words,
            "files": contents.hexdigest(),
            "outputs": [self._output_file, outputs],
        }

    def _parameters(self) -> Parameters:
        """A compiled program is left out: it differs between machines that give the same values."""
        program = shutil.which(self._words[0])
        paths = [path for word, path in self._found.items() if word != self._words[0]]
        if program and os.access(program, os.R_OK):
            with open(program, "rb") as file:
                if file.read(2) == b"#!":
                    paths.append(Path(program))
        files = [path for path in paths if path.is_file() and path.stat().st_size <= MOST_BYTES]
        found = {str(file): digest(file.read_bytes()) for file in files}
        return found | parameters(self._outputs) if callable(self._outputs) else found

    def __call__(self, /, **values: float) -> Any:
        closings = self._closings
        for _ in range(self._retries):
            try:
                return self._attempt(values)
            except CallFailed:
                if self._closings != closings:  # it was killed, as the run is ending
                    raise
        return self._attempt(values)

    def _attempt(self, values: Mapping[str, float]) -> Any:
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
        place = Path(tempfile.mkdtemp(prefix="call-", dir=self._folder))
        try:
            found = self._run(place, values)
        except CallFailed as failure:
            if self._folder:
                message = f"{failure}\nIts files are in {place}."
                raise CallFailed(message, outputs=failure.outputs) from None
            shutil.rmtree(place, ignore_errors=True)
            raise
        shutil.rmtree(place, ignore_errors=True)
        return found

    def _run(self, place: Path, values: Mapping[str, float]) -> Any:
        for path in self._files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, place / path.name)
        if self._template is not None:
            (place / self._input_file).parent.mkdir(parents=True, exist_ok=True)
            (place / self._input_file).write_text(_filled(self._template, values, _fitted), "utf-8")
        words = [str(self._found.get(word) or _filled(word, values, repr)) for word in self._words]
        with open(place / "stdout.log", "wb") as out, open(place / "stderr.log", "wb") as err:
            process = processes.start(
                words, cwd=place, stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )
        late = threading.Event()

        def give_up() -> None:
            late.set()
            processes.kill(process)

        alarm = threading.Timer(self._timeout or 0, give_up)
        try:
            _running[process] = id(self)
            if self._timeout:
                alarm.start()
            code = process.wait()
        finally:
            alarm.cancel()
            del _running[process]
            processes.stop(process)
        log = "".join(
            _tail(place / name, LOG_CHARACTERS // 2) for name in ("stdout.log", "stderr.log")
        )
        if code:
            how = (
                f"ran for more than {self._timeout:g} s"
                if late.is_set()
                else processes.ending(code)
            )
            raise CallFailed(f"The command {how}.", log)
        try:
            if callable(self._outputs):
                return self._outputs(place)
            found = _read(
                _tail(place / (self._output_file or "stdout.log"), MOST_BYTES), self._outputs
            )
        except Exception as error:
            raise CallFailed(f"The command's output could not be read: {error}.", log) from error
        if any(map(math.isnan, found.values() if isinstance(found, dict) else found)):
            raise CallFailed("The command gave NaN.", log, found)
        return found

    def _close(self) -> None:
        self._closings += 1
        for process, owner in list(_running.items()):
            if owner == id(self):
                processes.kill(process)


def _patterns(outputs: Any) -> Any:
    if outputs is None or callable(outputs):
        return outputs
    for pattern in outputs.values() if isinstance(outputs, Mapping) else [outputs]:
        try:
            groups = re.compile(pattern).groups
        except (re.error, TypeError) as error:
            raise InputError(
                f"The output pattern {pattern!r} is no regular expression: {error}."
            ) from error
        if groups != 1:
            raise InputError(f"The output pattern {pattern!r} needs one group, around the number.")
    return dict(outputs) if isinstance(outputs, Mapping) else outputs


def _fitted(number: float) -> str:
    """Exact if that fits in a field, and otherwise with at least 13 digits."""
    texts = repr(number), *(f"{number:.{decimals}e}" for decimals in (14, 13, 12))
    return next(text for text in texts if len(text) <= FIELD_WIDTH)


def _filled(text: str, values: Mapping[str, float], unformatted: Callable[[float], str]) -> str:
    def value(match: re.Match[str]) -> str:
        name, form = (match[1] or match[3]).strip(), match[2] or match[4]
        if name not in values:
            return match[0]
        return format(float(values[name]), form) if form else unformatted(float(values[name]))

    return _PLACEHOLDER.sub(value, text)


def _tail(path: Path, size: int) -> str:
    with open(path, "rb") as file:
        file.seek(max(path.stat().st_size - size, 0))
        return file.read().decode("utf-8-sig", errors="replace")


def _number(text: str) -> float:
    return float(re.sub("[dD]", "e", text))  # as Fortran writes it


def _read(text: str, patterns: str | dict[str, str] | None) -> list[float] | dict[str, float]:
    def last(pattern: str) -> float:
        if not (found := re.findall(pattern, text, re.M)):
            raise ValueError(f"nothing matches {pattern!r}")
        return _number(found[-1])

    if patterns is not None:
        return (
            [last(patterns)]
            if isinstance(patterns, str)
            else {k: last(p) for k, p in patterns.items()}
        )
    if text.lstrip().startswith("{"):
        return {
            k: math.nan if v is None else float(v)
            for k, v in json.loads(text).items()
            if not isinstance(v, str)
        }
    if re.fullmatch(rf"{_VALUE}(?:(?:, +|[ \t;]+){_VALUE})*", text.strip()):
        return [_number(word) for word in re.findall(_VALUE, text)]
    if named := re.findall(
        rf"^[ \t]*([A-Za-z_][\w.]*)[ \t]*[=:][ \t]*({_VALUE})[ \t\r]*$", text, re.M
    ):
        return {name: _number(value) for name, value in named}
    raise ValueError(
        "it is not one line of numbers, JSON or lines of name = number, so give outputs="
    )
