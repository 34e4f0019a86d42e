"""The names that an output rests on, by the commands that lead to it."""

import re
from collections.abc import Iterator, Sequence

from fastrare.models.spice.control import ALTERATIONS, ANALYSES, Block, Step, assignment, written
from fastrare.models.spice.syntax import Card


def words_of(text: str) -> set[str]:
    return set(re.findall(r"[a-z_]\w*", text.lower()))


def _under_heads(steps: Sequence[Step], heads: str = "") -> Iterator[tuple[Card, str]]:
    """Each command, with the text of the loops and conditions around it."""
    for step in steps:
        if isinstance(step, Block):
            yield step.head, heads
            yield from _under_heads(step.body, f"{heads} {step.head.text}")
        else:
            yield step, heads


class Provenance:
    def __init__(self, steps: Sequence[Step], measures: Sequence[Card]) -> None:
        """`measures` are the `.meas` cards."""
        self._reads: dict[str, set[str]] = {}  # of the commands that write each name
        self._of_all: set[str] = set()  # what steers the circuit, the analyses or the flow
        for card in measures:
            self._reads[card.words[2].lower()] = words_of(" ".join(card.words[3:]))
        self.with_defaults: set[Card] = set()  # `meas` commands whose vector has just been set
        just_set: set[str] = set()
        for card, heads in _under_heads(steps):
            own = " ".join(card.words[3:]) if card.keyword == "meas" else card.text
            for name in written(card):
                self._reads.setdefault(name, set()).update(words_of(f"{own} {heads}"))
            if card.keyword in (*ANALYSES, *ALTERATIONS, "break", "continue", "goto"):
                self._of_all |= words_of(f"{card.text} {heads}")
            if card.keyword in ANALYSES:
                just_set.clear()
            elif assignment(card):
                just_set.update(written(card))
            elif card.keyword == "meas" and just_set.intersection(written(card)):
                self.with_defaults.add(card)

    def of(self, text: str) -> set[str]:
        """With the names in the text itself."""
        found, waiting = set[str](), words_of(text) | self._of_all
        while waiting:
            found |= waiting
            waiting = {word for name in waiting for word in self._reads.get(name, ())} - found
        return found
