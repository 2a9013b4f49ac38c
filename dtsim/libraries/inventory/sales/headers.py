"""The headers that exports use, and how well each suggests that its column is the one that is wanted."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from dtsim.libraries.inventory.sales import periods
from dtsim.tables.layout import Expected
from dtsim.tables.spelling import loose, with_unit

_CODES = ("id", "code", "no", "nr", "nbr", "number", "num", "key", "ref", "nummer", "#")
# For each role, from the likeliest to the least likely. A date is best when the customer asked for the goods.
_WORDS = {
    "date": "orderdate dateordered orderedat bestelldatum auftragsdatum demanddate saledate salesdate dateofsale "
    "soldat transactiondate verkaufsdatum date datum fecha data datetime timestamp invoicedate billingdate "
    "rechnungsdatum "
    "postingdate buchungsdatum documentdate belegdatum createdat requesteddate shipdate deliverydate lieferdatum ds dt "
    "day tag jour dia weekstart weekstarting weekcommencing weekending weekend week wk woche kw semaine semana "
    "yearmonth month monat mois mes period periode periodo quarter time",
    "item": "sku stockcode lineitemsku item material matnr artikel article articulo articolo artigo product produkt "
    "produit producto prodotto produto part partnumber variant reference referencia asin upc ean gtin barcode plu "
    "uniqueid model description bezeichnung designation",
    "quantity": "quantitysold qtysold unitssold soldqty soldquantity soldunits salesqty salesquantity salesunits "
    "unitsales quantity qty units demand quantityordered qtyordered orderqty orderquantity orderdemand menge anzahl "
    "absatz stuck stueck stk quantite qte cantidad unidades quantita quantidade aantal antal pieces pcs qnty cases "
    "litres liters gallons kg tonnes usage consumption issued",
    "place": "store shop location warehouse branch outlet site plant place depot dc facility whse werk filiale lager "
    "lagerort standort magasin entrepot tienda almacen sucursal negozio magazzino loja winkel station",
    "unitCost": "unitcost costprice costperunit costeach standardcost stdcost purchaseprice einkaufspreis ekpreis",
    "price": "unitprice priceperunit priceeach price sellprice sellingprice listprice einzelpreis stuckpreis preis "
    "prixunitaire prix preciounitario precio",
    "leadTime": "leadtime supplierleadtime replenishmentleadtime wiederbeschaffungszeit planlieferzeit",
    "year": "year yr jahr annee ano anno",
    "month": "month monat mois mes",
    "status": "type status transactiontype documenttype doctype orderstatus ordertype",
    # Either of money or of units.
    "doubtful": "sales sold amount volume count total value ventes ventas y",
}
_RANKS = {role: {word: rank for rank, word in enumerate(words.split())} for role, words in _WORDS.items()}
_NAMES = ("name", "description", "desc", "title", "bezeichnung", "designation")
# A code is better than a bare word, and that than a name, which two things may share.
_NAMED, _ALWAYS_CODES, _BARE, _BY_NAME = ("item", "place"), ("sku", "stockcode", "material", "matnr"), 100, 200
_MONEY = re.compile(
    r"(?i)[$€£¥]|\b(?:price|preis|cost|revenue|turnover|umsatz|betrag|wert|profit|margin|tax|vat|discount|dollars?|usd"
    r"|eur|euros?|gbp|chf|montant|importe)\b"
)
_OF_QUANTITY = re.compile(r"\b(?:qty|quantity|units|quantite|cantidad|pieces|pcs)\b|menge\b")
_NOT_OF_SALES = re.compile(
    r"\b(?:stock|hand|inventory|return\w*|refund\w*|cancel\w*|per|pack|min\w*|max\w*|reorder|forecast|received|open"
    r"|available|value|amount|unit|uom|back\w*)\b|bestand|retoure"
)
_OF_A_DATE = re.compile(r"\b(?:date|fecha|timestamp)\b|datum\b")
_UNLISTED = 1000


def _plain(header: str) -> str:
    """In words, with no accents or capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:200])
    return "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)).casefold()


def is_money(header: str) -> bool:
    return bool(_MONEY.search(_plain(header)))


def may_be_money(header: str) -> bool:
    return is_money(header) or bool(re.search(r"\b(?:sales|amount|value)\b", _plain(header)))


@lru_cache(maxsize=1 << 14)
def rank(role: str, header: str) -> int | None:
    """The lowest is the likeliest. None if the header does not suggest the role."""
    words, ranks = _plain(header), _RANKS[role]
    if role in ("quantity", "doubtful") and is_money(header):
        return None
    for form in (loose(words), loose(_plain(with_unit(header)[0]))):
        if form in ranks:
            return ranks[form] + _BARE * (role in _NAMED and form not in _ALWAYS_CODES) + _BY_NAME * (form in _NAMES)
        for ending in (*_CODES, *_NAMES) if role in (*_NAMED, "date") else ():
            if (stem := form.removesuffix(ending)) in ranks:
                return ranks[stem] + _BY_NAME * (ending in _NAMES)
    last = re.split(r"\W+", words.strip())[-1]
    is_suggested = {
        "date": _OF_A_DATE.search(words),
        "quantity": _OF_QUANTITY.search(words) and not _NOT_OF_SALES.search(words),
        "doubtful": re.search(r"\b(?:sales|sold)\b", words) and not _NOT_OF_SALES.search(words),
        "item": "sku" in words.split()
        or re.search(r"\b(?:product|item|article|produit|producto) (?:id|code)$|^code (?:article|produit)", words),
        "place": last in ("store", "warehouse", "location", "branch", "plant"),
    }
    return _UNLISTED if is_suggested.get(role) else None


def role_of(header: str) -> str | None:
    return next((role for role in _RANKS if rank(role, header) is not None), None)


class SalesHeaders(Expected):
    """Those that were named, those of any role, and dates across the top."""

    def matches(self, cells: Iterable[str]) -> int:
        written = [cell.strip() for cell in cells if len(cell) < 200]
        known = super().matches(written) + sum(bool(role_of(cell)) for cell in set(written))
        # A row of data may have two dates, and any number of numbers.
        dated = sum(not cell.isdigit() and periods.is_label(cell) for cell in written[:40])
        return known + (dated > 2) * 2
