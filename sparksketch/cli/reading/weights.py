"""Parse the text of weights exactly, in the notation and at the scale that the whole column has."""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.cli.reading.files import File
from sparksketch.cli.reading.options import Request
from sparksketch.cli.reading.sql import computed_once, first_problem, matches
from sparksketch.core.errors import InputError

MAX_PLACES = 18
_MAX_WEIGHT = 2**63 - 1
_BLANKS = " \t\u00a0\u202f\u2009"
_SMALL_INTEGER = "-?[0-9]{1,18}"


@dataclass(frozen=True)
class Style:
    """A way to write numbers: the decimal mark, and the characters that may group digits."""

    mark: str
    grouping: str = ""

    def normalised(self, text: Column) -> Column:
        """`text` as SQL writes numbers; null if it is not a number in this style."""
        whole = "[0-9]+"
        if self.grouping:
            group = f"[{self.grouping}]"
            thousands = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}}){{1,12}}"
            lakhs = f"[1-9][0-9]?(?:{group}[0-9]{{2}}){{1,12}}{group}[0-9]{{3}}"
            whole = f"(?:{whole}|{thousands}|{lakhs})"
        mark = f"[{self.mark}]"
        number = f"[-+−]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
        plain = F.translate(text, f"−{self.mark}{self.grouping}", "-.")
        return F.when(matches(text, number), plain)


_STYLES = {"point": Style(".", f",'’{_BLANKS}"), "comma": Style(",", f".'’{_BLANKS}")}
_JSON_STYLE = Style(".")


@dataclass(frozen=True)
class Notation:
    style: Style
    places: int


@dataclass(frozen=True)
class _Kind:
    """The weights that are numbers in the same styles."""

    places: dict[str, int]  # by style
    is_ambiguous: bool
    file: File
    example: str


def detect_notation(rows: DataFrame, delimiter: str, request: Request) -> Notation:
    """Scan every weight, since the first fraction or decimal comma may come at the very end."""
    declared = request.flags.decimal
    kinds = _census(rows, {declared: _STYLES[declared]} if declared else _STYLES)
    mark = declared or _decimal_mark(kinds, delimiter, request)
    return Notation(_STYLES[mark], max((kind.places.get(mark, 0) for kind in kinds), default=0))


def json_notation(rows: DataFrame) -> Notation:
    kinds = _census(rows, {"json": _JSON_STYLE})
    return Notation(_JSON_STYLE, max((kind.places["json"] for kind in kinds), default=0))


def with_weights(rows: DataFrame, notation: Notation) -> DataFrame:
    """Replace the weight's text by its number; where there is none, the row has a problem."""
    text, number = _text(), F.col("number")
    is_small = matches(text, _SMALL_INTEGER)
    normalised = F.when(is_small, text).otherwise(notation.style.normalised(text))
    parsed = computed_once(rows, *rows.columns, number=normalised, is_small=is_small)
    places = notation.places
    weight = F.expr(f"try_cast(number AS decimal({19 + places}, {places}))")
    is_unusual = ~F.col("is_small") & (text != "")
    in_range = F.coalesce(weight.between(-_MAX_WEIGHT, _MAX_WEIGHT), F.lit(False))
    remedy = "; check --decimal" if notation.style.grouping else ""
    problem = first_problem(
        (is_unusual & number.isNull(), f"has a weight that is not a number{remedy}"),
        (
            is_unusual & (_places(number) > MAX_PLACES),
            f"has a weight with more than {MAX_PLACES} decimal places",
        ),
        (is_unusual & ~in_range, "has a weight that does not fit in 64 bits"),
    )
    return parsed.withColumns(
        {
            "problem": F.coalesce("problem", problem),
            "weight": weight if places else F.when(in_range, weight.cast("long")),
        }
    ).drop("number", "is_small")


def _census(rows: DataFrame, styles: dict[str, Style]) -> list[_Kind]:
    text = _text()
    unusual = rows.where(F.col("problem").isNull() & ~matches(text, _SMALL_INTEGER))
    numbers = computed_once(
        unusual,
        "file",
        "weight",
        **{name: style.normalised(text) for name, style in styles.items()},
    )
    readings = [F.col(name) for name in styles]
    places = [F.when(_places(reading) <= MAX_PLACES, _places(reading)) for reading in readings]
    groups = numbers.groupBy(
        F.array(*(reading.isNotNull() for reading in readings)),
        readings[0] != readings[-1],
        F.col("weight").contains(","),
    ).agg(F.array(*map(F.max, places)), F.min(F.struct("file", "weight")))
    return [
        _Kind(
            {name: n or 0 for name, n, fits in zip(styles, most, valid, strict=True) if fits},
            bool(differs),
            File.of_uri(uri),
            example,
        )
        for valid, differs, _, most, (uri, example) in groups.collect()
        if any(valid)
    ]


def _decimal_mark(kinds: list[_Kind], delimiter: str, request: Request) -> str:
    proofs = {next(iter(kind.places)): kind for kind in kinds if len(kind.places) == 1}
    doubts = [kind for kind in kinds if kind.is_ambiguous]
    doubt = max(doubts, key=lambda kind: "," in kind.example, default=None)
    advice = "pass --decimal point or --decimal comma"
    if len(proofs) > 1:
        point, comma = proofs["point"], proofs["comma"]
        raise InputError(
            f"the weights mix decimal marks: {point.example!r} in {point.file} and "
            f"{comma.example!r} in {comma.file}; correct them, or {advice} with --skip-bad-rows"
        )
    if proofs:
        ((mark, proof),) = proofs.items()
    elif doubt is None:
        return "point"
    elif delimiter == "," and "," not in doubt.example:
        # Those who write 1.234 for a thousand and more do not separate cells with commas.
        mark, proof = "point", doubt
    else:
        raise InputError(
            f"{doubt.file}: the weight {doubt.example!r} may have a decimal mark or a "
            f"thousands separator; {advice}"
        )
    if mark == "comma" or doubt or "," in proof.example:
        request.notify(f"{proof.file}: weights such as {proof.example!r} use a decimal {mark}")
    return mark


def _text() -> Column:
    return F.btrim(F.col("weight"), F.lit(_BLANKS))


def _places(number: Column) -> Column:
    """The decimal places that a normalised number needs: 1.50 needs 1, and 15e-3 needs 3."""
    digits = F.regexp_replace(number, "[eE].*|[^0-9]", "")
    significant = F.length(F.regexp_replace(digits, "(?<!0)0++$", ""))
    fraction = F.length(F.regexp_extract(number, r"\.([0-9]*)", 1))
    written_exponent = F.regexp_extract(number, "[eE](.*)", 1)
    exponent = F.when(written_exponent != "", written_exponent.cast("int")).otherwise(0)
    needed = fraction - exponent - (F.length(digits) - significant)
    return F.when((significant > 0) & (needed > 0), needed).otherwise(0)
