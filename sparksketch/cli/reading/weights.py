"""Parse the text of weights exactly, in the notation and at the scale that the whole column has."""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.cli.reading.sql import computed_once, first_problem, matches
from sparksketch.core.errors import InputError
from sparksketch.readers.text.files import File
from sparksketch.readers.text.request import Request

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
    """The weights that are numbers in the same styles, and the shape and file of one of them."""

    places: dict[str, int]  # by style
    is_ambiguous: bool
    uri: str
    shape: str

    def example(self, rows: DataFrame) -> str:
        alike = rows.where((F.col("file") == self.uri) & (_shape() == self.shape))
        return f"{alike.select('weight').take(1)[0][0]!r} in {File.of_uri(self.uri)}"


def detect_notation(rows: DataFrame, delimiter: str, request: Request) -> Notation:
    """Scan every weight, since the first fraction or decimal comma may come at the very end."""
    declared = request.flags.decimal
    kinds = _census(rows, {declared: _STYLES[declared]} if declared else _STYLES)
    mark = declared or _decimal_mark(rows, kinds, delimiter, request)
    return Notation(_STYLES[mark], max((kind.places.get(mark, 0) for kind in kinds), default=0))


def json_notation(rows: DataFrame) -> Notation:
    kinds = _census(rows, {"json": _JSON_STYLE})
    return Notation(_JSON_STYLE, max((kind.places["json"] for kind in kinds), default=0))


def with_weights(rows: DataFrame, notation: Notation) -> DataFrame:
    """Replace the weight's text by its number; where there is none, the row has a problem."""
    style, places = notation.style, notation.places
    text, number = F.col("weight"), F.col("number")
    # Nearly every weight is of this form, which needs no further check.
    plain = matches(text, f"{_SMALL_INTEGER}(?:[{style.mark}][0-9]{{1,{MAX_PLACES}}})?")
    parsed = computed_once(
        computed_once(rows, *rows.columns, is_plain=plain),
        *rows.columns,
        "is_plain",
        number=F.when(F.col("is_plain"), F.replace(text, F.lit(style.mark), F.lit("."))).otherwise(
            style.normalised(_trimmed(text))
        ),
    )
    weight = F.expr(f"try_cast(number AS decimal({19 + places}, {places}))")
    in_range = F.coalesce(weight.between(-_MAX_WEIGHT, _MAX_WEIGHT), F.lit(False))
    remedy = "; check --decimal" if style.grouping else ""
    problem = first_problem(
        (number.isNull(), f"has a weight that is not a number{remedy}"),
        (_places(number) > MAX_PLACES, f"has a weight with more than {MAX_PLACES} decimal places"),
        (~in_range, "has a weight that does not fit in 64 bits"),
    )
    if not places:
        weight = F.coalesce(
            F.expr("try_cast(number AS long)"),
            F.expr("try_cast(try_cast(number AS decimal(19, 0)) AS long)"),
        )
    is_unusual = ~F.col("is_plain") & (_trimmed(text) != "")
    return parsed.withColumns(
        {"problem": F.coalesce("problem", F.when(is_unusual, problem)), "weight": weight}
    ).drop("number", "is_plain")


def _census(rows: DataFrame, styles: dict[str, Style]) -> list[_Kind]:
    unusual = rows.where(F.col("problem").isNull() & ~matches(F.col("weight"), _SMALL_INTEGER))
    shapes = unusual.select("file", _shape().alias("shape")).distinct()
    shape = F.col("shape")
    numbers = computed_once(
        shapes,
        "file",
        "shape",
        **{name: style.normalised(_trimmed(shape)) for name, style in styles.items()},
    )
    readings = [F.col(name) for name in styles]
    places = [F.when(_places(reading) <= MAX_PLACES, _places(reading)) for reading in readings]
    groups = numbers.groupBy(
        F.array(*(reading.isNotNull() for reading in readings)),
        readings[0] != readings[-1],
        shape.contains(","),
    ).agg(F.array(*map(F.max, places)), F.min(F.struct("file", "shape")))
    return [
        _Kind(
            {name: n or 0 for name, n, fits in zip(styles, most, valid, strict=True) if fits},
            bool(differs),
            *example,
        )
        for valid, differs, _, most, example in groups.collect()
        if any(valid)
    ]


def _shape() -> Column:
    """A weight with its non-zero digits made alike. Shapes are few, and decide the notation."""
    text = F.col("weight")
    has_exponent = text.contains("e") | text.contains("E")
    return F.when(has_exponent, text).otherwise(F.translate(text, "23456789", "1" * 8))


def _decimal_mark(rows: DataFrame, kinds: list[_Kind], delimiter: str, request: Request) -> str:
    proofs = {next(iter(kind.places)): kind for kind in kinds if len(kind.places) == 1}
    doubts = [kind for kind in kinds if kind.is_ambiguous]
    doubt = max(doubts, key=lambda kind: "," in kind.shape, default=None)
    advice = "pass --decimal point or --decimal comma"
    if len(proofs) > 1:
        raise InputError(
            f"the weights mix decimal marks: {proofs['point'].example(rows)} and "
            f"{proofs['comma'].example(rows)}; correct them, or {advice} with --skip-bad-rows"
        )
    if proofs:
        ((mark, proof),) = proofs.items()
    elif doubt is None:
        return "point"
    elif delimiter == "," and "," not in doubt.shape:
        # Those who write 1.234 for a thousand and more do not separate cells with commas.
        mark, proof = "point", doubt
    else:
        raise InputError(
            f"the weight {doubt.example(rows)} may have a decimal mark or a thousands separator; "
            + advice
        )
    if mark == "comma" or not proofs or any("," in kind.shape for kind in kinds):
        request.notify(f"{File.of_uri(proof.uri)}: weights are read with a decimal {mark}")
    return mark


def _trimmed(text: Column) -> Column:
    return F.btrim(text, F.lit(_BLANKS))


def _places(number: Column) -> Column:
    """The decimal places that a normalised number needs: 1.50 needs 1, and 15e-3 needs 3."""
    digits = F.regexp_replace(number, "[eE].*|[^0-9]", "")
    significant = F.length(F.regexp_replace(digits, "(?<!0)0++$", ""))
    fraction = F.length(F.regexp_extract(number, r"\.([0-9]*)", 1))
    written_exponent = F.regexp_extract(number, "[eE](.*)", 1)
    exponent = F.when(written_exponent != "", written_exponent.cast("int")).otherwise(0)
    needed = fraction - exponent - (F.length(digits) - significant)
    return F.when((significant > 0) & (needed > 0), needed).otherwise(0)
