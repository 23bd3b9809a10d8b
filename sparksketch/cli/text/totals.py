"""The labels by which spreadsheets, ad platforms and statistics offices mark a row of totals."""

from __future__ import annotations

LABELS = (
    *(
        "total",
        "totals",
        "subtotal",
        "sub-total",
        "sub total",
        "grand total",
        "overall total",
        "sum",
    ),
    *("gesamt", "insgesamt", "summe", "gesamtsumme", "zwischensumme", "gesamtergebnis"),
    *("totaux", "sous-total", "total général", "total general", "total geral", "suma", "soma"),
    *("totale", "totale complessivo", "subtotale", "totaal", "eindtotaal", "subtotaal"),
    *("totalt", "summa", "i alt", "yhteensä", "razem", "ogółem", "celkem", "összesen"),
    *("toplam", "genel toplam", "итого", "всего", "общий итог", "σύνολο"),
    *("合计", "合計", "总计", "總計", "総計", "小计", "小計", "합계", "총계", "소계"),
)
ANY_LABEL = f"(?i:{'|'.join(LABELS)})"
FAULT = "has a label of totals; pass --totals skip to leave out all such rows, or --totals keep"
WATCHED_ROWS = 200  # at either end of a file


def cell_pattern(character: str, of_groups: bool) -> str:
    """For RE2, from the class of a cell's characters. A pivot table's subtotal is `East Total`."""
    label = rf"{ANY_LABEL} *(?:\({character}*\) *)?(?:[:：]{character}*)?"
    return rf" *(?:{label}|{character}+ Total *)" if of_groups else f" *{label}"
