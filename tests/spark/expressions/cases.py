"""For each entry of the registry, SQL on the awkward table in whose plan it stands."""

from pyspark.sql import types


def each(template, *choices):
    return [template.replace("#", choice) for choice in choices]


def between(template, *pairs):
    return [
        template.format(*pair.split()) for pair in pairs or ("i8 j8", "i j", "l m", "x y", "f g")
    ]


def casts(source, *types):
    return each(f"cast({source} AS #)", *types)


_INTEGERS = "tinyint", "int", "bigint"
_COMPARED = "i l", "x y", "f 0.5F", "s z", "raw 'a'", "p 2.5"

NUMBERS = {
    "EqualTo": between("{} = {}", *_COMPARED),
    "LessThan": between("{} < {}", *_COMPARED),
    "LessThanOrEqual": ["x <= y", "'b' <= s"],
    "GreaterThan": ["x > y", "s > 'é'"],
    "GreaterThanOrEqual": ["x >= y", "w >= p"],
    "EqualNullSafe": between("{} <=> {}", "x y", "s z", "i 1"),
    "In": ["x IN (0, double('NaN'))", "s IN ('', 'abab', NULL)", "p IN (2.5, 3)"],
    "InSet": [f"{v} IN {(*range(1, 12),)}" for v in "ix"] + [f"s IN {(*'abcdefghijk', '')}"],
    "IsNull": each("# IS NULL", "s", "tags", "x / y"),
    "IsNotNull": each("# IS NOT NULL", "x", "nullif(s, '')"),
    "IsNaN": each("isnan(#)", "x", "f"),
    "Not": ["NOT b"],
    "And": ["b AND i > 0 AND x < 1", "j != 0 AND i / j > 1"],
    "Or": ["b OR i > 0", "j = 0 OR b OR i % j = 1"],
    "CaseWhen": [
        "CASE WHEN b THEN 'yes' WHEN i > 0 THEN 'yes' WHEN i < 0 THEN 'no' END",
        "CASE WHEN j = 0 THEN -1 WHEN i / j > 1 THEN l % j ELSE l END",
        "CASE i WHEN 1 THEN s WHEN 2 THEN NULL ELSE z END",
    ],
    "If": ["if(b, p, 0)", "nullif(x, y)", "if(j = 0, 1, 0) + if(j = 0, 0, 5 div j)"],
    "Coalesce": ["coalesce(s, z, '?')", "coalesce(i, 7 div j)", "nvl(b, true)"],
    "NaNvl": ["nanvl(x, y)", "nanvl(f, 0F)"],
    "Greatest": ["greatest(x, y, 0D)", "greatest(s, z)", "greatest(p, 0.01)"],
    "Least": ["least(x, y)", "least(3, i, j)"],
    "Add": [*between("{} + {}"), "p + p", "w + p", "p + i", "try_add(i, j)"],
    "Subtract": [*between("{} - {}"), "1 - l", "p - w"],
    "Multiply": [*between("{} * {}"), "p * p", "p * l", "w * p", "try_multiply(l, m)"],
    "UnaryMinus": each("-#", "i8", "l", "x"),
    "Abs": each("abs(#)", "i8", "l", "f"),
    "Divide": [*between("{} / {}"), "try_divide(i, j)", "1 / x"],
    "IntegralDivide": between("{} div {}", "i8 j8", "l m", "l -1"),
    "Remainder": [*between("{} % {}"), "l % 10", "7 % i", "l % -1"],
    "Pmod": [*between("pmod({}, {})"), "pmod(i, 3)"],
    "Floor": each("floor(#)", "x", "l", "p", "w", "i / 10"),
    "Ceil": each("ceil(#)", "x", "f", "p"),
    "Round": each("round(#)", "x", "f", "l", "p", "p, 1", "w, 3", "p, 4", "i, 2"),
    "BitwiseAnd": ["i & j"],
    "BitwiseOr": ["l | 1"],
    "BitwiseNot": ["~i8"],
    "Cast": [
        *casts("l", "tinyint", "int", "float", "double", "decimal(12,2)", "string", "boolean"),
        *casts("i", "bigint", "float", "decimal(20,2)"),
        *casts("x", *_INTEGERS, "float"),
        *casts("f", "int", "double"),
        *casts("p", *_INTEGERS, "double", "decimal(9,1)", "decimal(4,3)"),
        *casts("w", "bigint", "double"),
        *casts("b", "int", "string"),
        *casts("numeral", *_INTEGERS, "float", "double", "decimal(10,2)"),
        *each("try_cast(# AS int)", "l", "x", "numeral"),
    ],
    "Size": ["size(tags)", "size(split(s, ' '))"],
    "GetArrayItem": ["tags[1]", "split(s, 'b')[0]", "get(marks, 2)"],
    "ElementAt": ["element_at(tags, -1)", "try_element_at(marks, 2)"],
    "CreateNamedStruct": ["struct(s, i + 1, 'a', struct(x))"],
}

STRINGS = {
    "Lower": each("lower(#)", "s", "raw"),
    "Upper": each("upper(#)", "s", "raw"),
    "StringTrim": each("trim(#)", "s", "raw", "BOTH '/a' FROM s"),
    "StringTrimLeft": each("ltrim(#)", "s", "'a ', s"),
    "StringTrimRight": each("rtrim(#)", "s", "'', s"),
    "OctetLength": each("octet_length(#)", "s", "raw"),
    "Length": each("length(#)", "s", "raw"),
    "Substring": [
        *each(
            "substring(s, #)", "0, 2", "2", "2, 2", "3, 0", "2, -1", "-1", "-3, 2", "-9, 7", "40, 1"
        ),
        *("left(s, 2)", "right(s, 2)", "substring(raw, 2, 1)"),
    ],
    "Concat": ["concat(s, '-', z)", "raw || i"],
    "ConcatWs": each("concat_ws(#)", "'-', s, z, nullif(s, '')", "'', raw", "'é', 'a', s"),
    "StringReplace": each("replace(s, #)", "'aa', 'b'", "'ab'", "'', 'x'", "'😀', 'é'"),
    "StartsWith": ["s LIKE 'a%'", "startswith(raw, 'a')", "startswith(s, '😀')"],
    "EndsWith": ["s LIKE '%b'", "endswith(raw, ' ')"],
    "Contains": [*each("contains(s, '#')", "a", "ab", "search", "😀a", "aaa"), "raw LIKE '% b%'"],
    "Like": [
        *each("s LIKE r'#'", "a_", "_", "_a_", "%a%b%", r"a\_b\%_", r"_\\%", "a_b", "_.%", "_本_"),
        *("s ILIKE 'A_%'", "s LIKE '_!_%' ESCAPE '!'", "raw LIKE 'a_%'"),
    ],
    "RLike": [
        *each("s RLIKE r'#'", "a$", "^.$", "a.b", r"a\sb", r"\w\W", r"^\d+", r"\bb", "", "(?i)k|ü"),
        *each("s RLIKE r'#'", "[^a]{2}", r"(?i)^[^\WA]+\z", r"[\w-.]/", r"\u00dc\x6e", "^(a|b)*$"),
        *each("s RLIKE '#'", "(?i)k|m", "[Ss]|x", "a|[aA]", "(?:k|K)|m"),
        "raw RLIKE 'a.'",
    ],
    "RegExpExtract": each(
        "regexp_extract(s, #)",
        *(
            r"r'^https?://(?:www\.)?([^/]+)/.*$'",
            "'(a*)'",
            "'(a)|(b)', 2",
            "'a+?', 0",
            "'(.)(.)?', 2",
        ),
    ),
    "RegExpReplace": each(
        "regexp_replace(s, #)",
        *("'a', ''", "'^.', '<$0>'", r"'(a)(b)?', r'$2\\\$$1'", r"r'\s+', ' '", r"r'\b\w', 'é'"),
    ),
    "StringSplit": each("get(split(s, #), 1)", "' '", "'a', 2", "'/+'", r"r'\W', 3", "'ab|a'")
    + each("size(split(s, #))", "'a'", r"r'\s', 0", "'.'", "'a', 1"),
    "StringSplitSQL": each("split_part(s, #)", "'/', 3", "' ', -1", "'ab', 1", "'.', -9"),
}

_UNITS = "year", "quarter", "mm", "week"
TIMES = {
    **{
        entry: [f"{name}(d)"]
        for entry in ("Year", "Quarter", "Month", "WeekOfYear", "DayOfYear", "DayOfMonth")
        for name in [entry.lower()]
    },
    "WeekDay": ["weekday(t)"],
    "DayOfWeek": ["dayofweek(d)"],
    "Hour": ["hour(t)", "hour(n)", "hour(d)"],
    "Minute": ["minute(t)"],
    "Second": ["second(t)"],
    "TruncDate": each("trunc(d, '#')", *_UNITS),
    "TruncTimestamp": each("date_trunc('#', t)", *_UNITS, "day", "HOUR", "minute", "second"),
    "DateFormatClass": [
        *each('date_format(t, "#")', "yyyy-MM-dd'T'HH:mm:ss.SSS", "E d MMM yy, h a", "M/H/m/s"),
        "date_format(d, 'EEEE MMMM hh.SSSSSS')",
    ],
    "FromUnixTime": ["from_unixtime(micros div 1000000)", "from_unixtime(l, 'yyyyMM')"],
    "SecondsToTimestamp": ["timestamp_seconds(l)"],
    "MillisToTimestamp": ["timestamp_millis(i)"],
    "MicrosToTimestamp": ["t"],
    "DateAdd": ["date_add(d, i8)"],
    "DateSub": ["date_sub(d, 400)"],
    "DateDiff": ["datediff(d, date'2000-01-01')"],
    "Cast": [
        *casts("t", "date", "timestamp_ntz", "string", "bigint", "int"),
        *casts("d", "timestamp", "timestamp_ntz", "string"),
        *casts("cast(stamp AS timestamp_ntz)", "timestamp", "date", "string"),
        *casts("stamp", "date", "timestamp"),
        *("cast(l AS timestamp)", "to_date(t)", "to_timestamp(stamp)"),
    ],
}

# These stand in no SQL expression by itself. Each is a function of the table.
_WINDOWS = [
    lambda rows: rows.where("micros BETWEEN -1e17 AND 1e17").selectExpr(
        "window(t, '1 hour', '1 hour', '5 minutes')"
    )
]


def _as_char(rows):
    return rows.sparkSession.read.schema(_CHAR).parquet(*rows.inputFiles())


_CHAR = types.StructType().add("s", "string", metadata={"__CHAR_VARCHAR_TYPE_STRING": "char(6)"})
FRAMES = {
    "StaticInvoke": [_as_char],
    "AtLeastNNonNulls": [
        lambda rows: rows.dropna(subset=["x", "s", "tags"]).select("id"),
        lambda rows: rows.dropna(thresh=2, subset=["f", "b", "i"]).select("id"),
    ],
    "Explode": [
        lambda rows: rows.selectExpr("id", "explode(split(s, ' ')) word").where("word != 'a'"),
        lambda rows: rows.selectExpr("s", "marks", "explode_outer(tags) tag").selectExpr(
            "s", "upper(tag) tag", "explode(marks) mark"
        ),
    ],
    "PreciseTimestampConversion": _WINDOWS,
    "KnownNullable": _WINDOWS,
}
