"""What the findings of a pass mean for the user: an error, a decimal mark or a notice."""

from __future__ import annotations

from collections.abc import Iterator

from sparksketch.core.errors import InputError
from sparksketch.readers.text.files import File
from sparksketch.readers.text.findings import Example, Fact, Findings, bad_row
from sparksketch.readers.text.json_values import type_of
from sparksketch.readers.text.layout import WEIGHT
from sparksketch.readers.text.sources import Source
from sparksketch.readers.text.weights import MAX_PLACES
from sparksketch.report.text import counted

_CHOICE = "pass --decimal point or --decimal comma"
_FEW_PROOFS, _TYPOS = 3, 1 / 50

Conventions = dict[tuple[str, ...] | None, tuple[str, str]]
"""Each family's decimal mark, and under None the currency; with a description."""


def refuse_unlike(ours: Conventions, theirs: Conventions) -> None:
    for family in (family for family in ours if family in theirs):
        if ours[family][0] != theirs[family][0]:
            raise InputError(
                f"the weights of one side have {theirs[family][1]}, but those of the other "
                f"{ours[family][1]}; {_CHOICE if family else 'convert them'}"
            )


class Verdicts:
    def __init__(self, findings: Findings, sources: list[Source]) -> None:
        self._findings, self._sources = findings, sources

    def refuse_faults(self, skips_bad_rows: bool) -> None:
        """The first one in the input is the real one: a later range may have been misled by it."""
        found = self._findings
        faults = [
            (e, f"cannot read {self._file(e)}: {why}")
            for (why, _), e in found.of(Fact.UNREAD).items()
        ]
        faults += [(e, f"{self._place(e)}: it {why}") for (why,), e in found.of(Fact.STOP).items()]
        if not skips_bad_rows:
            bad = found.of(Fact.BAD_ROW).items()
            faults += [(e, bad_row(self._place(e), problem, e.text)) for (problem,), e in bad]
        if faults:
            raise InputError(min(faults)[1])

    def refuse_nonsense(self) -> None:
        found = self._findings
        if (skipped := list(self._skipped())) and not found.counts[Fact.ROWS,]:
            raise InputError(f"no row could be read: {skipped[0]}")
        if len(currencies := sorted(found.of(Fact.CURRENCY).values())) > 1:
            first, second = map(self._quoted, currencies[:2])
            raise InputError(f"the weights mix currencies: {first} and {second}; convert them")

    def decimal_mark(self, family: tuple[str, ...]) -> tuple[str, str | None]:
        """The mark of these files' weights, and a notice if it is not plain to see."""
        seen = {what: e for (what,), e in self._findings.of(Fact.MARK, family).items()}
        counts = {what: self._findings.counts[Fact.MARK, family, what] for what in seen}
        if "point" in seen and "comma" in seen:
            raise InputError(
                f"the weights mix decimal marks: {self._quoted(seen['point'])} and "
                f"{self._quoted(seen['comma'])}; correct them, or {_CHOICE} with --skip-bad-rows"
            )
        mark, separator = ("comma", ",") if "comma" in seen else ("point", ".")
        # Those who write 1.234 for a thousand and more do not separate cells with commas.
        is_usual = family[0] == "," and mark == "point" and "," not in seen
        if mark not in seen and not is_usual:
            doubt = self._quoted(seen.get(",") or seen["."])
            raise InputError(
                f"the weight {doubt} may have a decimal mark or a thousands separator; {_CHOICE}"
            )
        # A proof or two may be slips, which must not turn many thousands into fractions.
        proofs, doubts = counts.get(mark, 0), counts.get(separator, 0) * (not is_usual)
        if proofs < doubts and proofs < max(_FEW_PROOFS, doubts * _TYPOS):
            raise InputError(
                f"the weight {self._quoted(seen[mark])} has a decimal {mark}, but more of them, "
                f"such as '{seen[separator].text}', look like thousands; correct it, or {_CHOICE}"
            )
        notice = f"{self._file(min(seen.values()))}: weights are read with a decimal {mark}"
        return mark, notice if mark == "comma" or "," in seen or mark not in seen else None

    def conventions(self, marks: dict[tuple[str, ...], str]) -> Conventions:
        found: Conventions = {}
        for family, mark in marks.items():
            seen = self._findings.of(Fact.MARK, family)
            example = seen.get((mark,), min(seen.values()))
            found[family] = mark, f"a decimal {mark}, as in {self._quoted(example)}"
        for (sign,), example in self._findings.of(Fact.CURRENCY).items():
            found[None] = sign, self._quoted(example)
        return found

    def notices(self, names: list[str]) -> Iterator[str]:
        yield from self._skipped()
        for fact, what in (
            (Fact.MISSING, "taken as missing"),
            (Fact.ROUNDED, f"rounded to {MAX_PLACES} decimal places"),
        ):
            for example in self._findings.of(fact).values():
                count = counted(self._findings.counts[fact,], "weight")
                yield f"{count} {what}, such as {self._quoted(example)}"
        for column, name in enumerate(names):
            kinds = {kind for (kind,) in self._findings.of(Fact.KIND, column)}
            is_mixed = len({kind.split()[-1] for kind in kinds}) > 1 and WEIGHT not in kinds
            if is_mixed and type_of(kinds) == type_of(set()):
                yield f'{name!r} mixes JSON types; its keys are compared as text, so 7 equals "7"'

    def _skipped(self) -> Iterator[str]:
        for (problem,), e in sorted(self._findings.of(Fact.BAD_ROW).items()):
            count = counted(self._findings.counts[Fact.BAD_ROW, problem], "bad row")
            fault = problem.partition("; ")[0]
            yield f"skipped {count}; one in {self._place(e)} {fault}: '{e.text}'"

    def _file(self, example: Example) -> File:
        return self._sources[example.file].file

    def _place(self, example: Example) -> str:
        return f"{self._file(example)}, line {self._findings.line_of(example):,}"

    def _quoted(self, example: Example) -> str:
        return f"'{example.text}' in {self._file(example)}"
