"""The forms in which people save one and the same table."""

import re


def by_row(text, change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(text.splitlines()))


FORMS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accents": lambda t: t.replace("á", "a\u0301"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', t),
    "thousands": lambda t: t.replace("1250000", '"1,250,000"').replace("40000", "40 000"),
    "header case": lambda t: by_row(t, lambda n, s: s if n else s.upper().replace("_", " ")),
    "column order": lambda t: by_row(t, lambda n, s: ",".join(s.split(",")[::-1])),
    "extra columns": lambda t: by_row(
        t, lambda n, s: f"{n or ''},{s},{'a note' if n else 'remark'},,"
    ),
    "title": lambda t: f"sep=,\nOur network, 2030,,\n\n{t}",
    "empty rows": lambda t: t.replace("\n", "\n,,\n\n"),
    "padding": lambda t: t.replace(",", " , ").replace("\n", "\r"),
    "twelve-hour clock": lambda t: (
        t.replace("00:00", "12:00 AM").replace("08:00", "8:00:00").replace("16:00", "4:00 pm")
    ),
    "usual names": lambda t: (
        t.replace("from_bus,to_bus", "From,To")
        .replace("bus,demand_mw,generation_mw", "Node,Load (MW),Pmax")
        .replace("reactance_pu,limit_mw", "X [p.u.],Rating MVA")
    ),
    "other units": lambda t: (
        t.replace("demand_mw", "Demand (kW)").replace("80.25", "80250").replace("120.5", "120500")
    ),
    "millions": lambda t: (
        t.replace(",cost", ",Cost (M€)")
        .replace("40000", "0.04")
        .replace("1250000", "1.25")
        .replace("30000.5", "0.0300005")
    ),
    "row of units": lambda t: t.replace("limit_mw,cost\n007,NA", "limit,cost\n,,,,pu,MW,$\n007,NA"),
    "currency": lambda t: t.replace("1250000", '"$1,250,000.00"').replace("40000", "$ 40000"),
    "blanks": lambda t: t.replace("007,0,", "007,,").replace("80.25,0", "80.25,-"),
    "percent": lambda t: t.replace(",0.5\n08:00,1\n16:00,0.75", ",50%\n08:00,100%\n16:00,75 %"),
    "dates": lambda t: re.sub(r"(\d\d:00)", r"2030-01-31T\1", t),
}
