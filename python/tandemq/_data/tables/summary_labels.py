"""The labels of rows that hold a total, an average or a footnote. All are in lower case."""

import re

IN_ANY_ROW = r"(?:grand |sub-? ?)?totals?:?|(?:sum|summe|average|mean|median):?"
"""A cell that marks a summary wherever it stands."""

IN_LAST_ROW = re.compile(
    r".+:|(?:gesamt|end|zwischen)(?:summe|ergebnis|betrag)|(?:ins)?gesamt|mittelwert|durchschnitt|"
    r"(?:sous-)?total g[ée]n[ée]ral|somme|moyenne|totale|somma|promedio|totaal|gemiddelde|totalt|"
    r"summa|i alt|yhteensä|razem|celkem|összesen|toplam|итого|всего|среднее|合計|合计|总计|總計|"
    r"小計|平均|합계|avg\.?|overall|minimum|maximum|st(?:andar)?d\.? ?dev(?:iation)?|count|"
    r"respondents|responses|sample size|\u03c3|∑|(?:median|average|avg\.?) (?:wtp|price|value)|"
    r"(?:\w+ )?(?:source|notes?|year|version|page|updated|exported)"
)
"""A first cell that marks a summary or a footnote if its row is the last."""

_WORDS = """
    totals? subtotals? sum summe ergebnis gesamt totale totaal totalt totalen summa välisumma
    loppusumma ogółem łącznie razem celkem součet spolu összeg végösszeg ukupno skupaj kokku kopā
    viso jumlah tổng kabuuan jumla toplam σύνολο итог итого сумма всього разом усього общо укупно
    المجموع الإجمالي مجموع جمع סה.כ סך कुल योग รวม 总和 总额 小计 总数 総計 計 총계 총합 소계
    average avg mean mittel schnitt ø moyenne gemiddeld medel gennemsnit
    gjennomsnitt keskiarvo średnia průměr átlag ortalama rata-rata 平均值 평균
"""
IF_NUMBERS_AGREE = re.compile(
    rf"(?<!\w)(?:{'|'.join(_WORDS.split())})(?!\w)|^(?:all|m[eé]dia|s[ou]ma|รวม.+)$"
)
"""Words that could be in a customer's name, so the row must also hold a sum or an average."""
