"""What headers are called, by vendors and in the main European languages.

Each list runs from the most to the least preferred, spelled as `key` leaves it.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

Words = tuple[str, ...]


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header without case, accents, punctuation, numbering or unit: `4. Close (EUR)` -> close."""
    text = unicodedata.normalize("NFKD", header.casefold().replace("ł", "l").replace("ø", "o"))
    text = re.sub(
        r"^\d\. |(?<=.)[(\[][^()\[\]]*[)\]]|\bin (%|eur|usd|chf|gbp)|(_pct|\.\d+)$", "", text
    )
    return "".join(filter(str.isalnum, text))


def ranked(header: Sequence[str], words: Words, among: Iterable[int] | None = None) -> list[int]:
    """The columns headed by one of `words`, the most preferred first."""
    columns = range(len(header)) if among is None else among
    found = [column for column in columns if key(header[column]) in words]
    return sorted(found, key=lambda column: words.index(key(header[column])))


def find(header: Sequence[str], words: Words, among: Iterable[int] | None = None) -> int | None:
    return next(iter(ranked(header, words, among)), None)


def says_percent(header: str) -> bool:
    """`Weight (%)` does; `VaR 99%` does not."""
    return bool(re.search(r"(?<!\d)(?<!\d )%|_pct$", header, re.IGNORECASE))


def says_scaled(header: str) -> bool:
    """`Value (000)` and `Limit (EUR m)` do."""
    return bool(re.search(r"(?i)[(\[].*(000|thousand|million|\b(k|m|mm|mn|mio|tsd)\b)", header))


def is_unnamed(header: str) -> bool:
    return bool(re.fullmatch(r"(unnamed: ?\d+\w*|index|level_0|\.\.\.1)?", header.casefold()))


def spelled(text: str) -> Words:
    return tuple(text.split())


DATE = spelled("""
    date dates datum fecha data dato tradedate tradingdate pricedate datadate dlycaldt caldt
    observationdate businessdate valuationdate positiondate cobdate cob handelstag stichtag
    handelsdatum kursdatum exchangedate datetime timestamp timeperiod asofdate asof
    effectivedate day tag jour dia giorno dag time zeit period dt""")
ASSET = spelled("""
    asset assets ticker tickers symbol symbols tickersymbol tckrsymb tic ric instrument security
    stock sccode assetid securityid instrumentid code id permno isin wkn cusip sedol figi gvkey
    secid wertpapier aktie kurzel titre valeur actif symbole activo simbolo titolo strumento
    ativo aandeel""")
NAME = spelled("name names company companyname assetname securityname nom nombre nome naam nazwa")
SECTOR = spelled("""
    sector sectors gicssector sectorname gsector supersector sektor secteur settore setor
    branche cluster group gruppe industrygroup gicsindustrygroup industry gicsindustry industrie
    industria subsector subindustry gicssubindustry subcluster subgroup""")
CURRENCY = spelled("currency ccy curcdd crncy wahrung waehrung devise divisa moneda valuta moeda")
UNIT = spelled("unit units einheit unite unidad unita")
ASIDE = spelled("""
    year quarter month week weekday dayofweek jahr quartal monat woche wochentag comment note
    notes""")

ADJUSTED = spelled("""
    adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice
    totalreturnindex totreturnindexgrossdvds totreturnindexnetdvds bereinigterschlusskurs
    adjschluss schlussbereinigt clotureajustee coursdeclotureajuste cierreajustado
    chiusuraaggiustata chiusaggiustata fechamentoajustado""")
CLOSE = spelled("""
    close closeprice closingprice closelast priceclose trpriceclose trcloseprice officialclose
    clspric pxlast lastprice prc dlyprc dlyclose prccd trdprc1 schlusskurs schluss cloture
    coursdecloture fermeture cierre chiusura fechamento slotkoers zamkniecie slutkurs
    stangningskurs sluttkurs lukkekurs settle settlement pxsettle last zuletzt letzter dernier
    ultimo laatste ostatnio""")
PRICE = spelled("price prices kurs preis cours prix precio prezzo preco koers nav pxmid mid")
VALUE = spelled("value values obsvalue wert valeur valor valore waarde")
LOG_RETURN = spelled("logreturn logreturns logret logrendite")
SIMPLE_RETURN = spelled("simplereturn simplereturns dlyret retx dlyretx")
RETURN = spelled("ret return returns dailyreturn rendite rendement rendimento rentabilidad")
OTHER_FIELD = spelled("""
    open high low volume vol bid ask change chg net openint openinterest turnover vwap dividends
    stocksplits capitalgains adjopen adjhigh adjlow adjvolume prevclose openprice highprice
    lowprice pxopen pxhigh pxlow pxvolume pxbid pxask erster eroffnung eroeffnung hoch tief
    tageshoch tagestief volumen umsatz stuecke stucke ouverture ouv plushaut plusbas haut bas
    apertura maximo minimo massimo volumi abertura maxima minima hoog laag opening otwarcie
    najwyzszy najnizszy wolumen""")
PRICES = ADJUSTED + CLOSE + PRICE
RETURNS = LOG_RETURN + SIMPLE_RETURN + RETURN
READABLE = PRICES + VALUE + RETURNS
FIELD = READABLE + OTHER_FIELD

WEIGHT = spelled("""
    weight weights portfolioweight allocation gewicht gewichtung anteil poids ponderation peso
    ponderacion weging waga vikt""")
QUANTITY = spelled("""
    quantity quantities qty shares units stuck stueck stucke stuecke stuckzahl anzahl menge
    quantite cantidad quantita quantidade aantal ilosc antal""")
MULTIPLIER = spelled("multiplier contractmultiplier contractsize pointvalue")
BOOK = spelled("book portfolio desk account fund strategy buch depot portefeuille cartera")
SIDE = spelled("side longshort direction ls buysell")

REALIZED = spelled("""
    realized realised realizedreturn realisedreturn realizedpnl realisedpnl pnl pl profitandloss
    profitloss gainloss hypotheticalpnl actualpnl portfolioreturn return returns ret actual
    rendite guv rendement""")
