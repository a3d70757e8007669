"""What column names mean, in the main European languages, and finding a column by name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache

from bubblewatch.engine.errors import InputError


class Role(Enum):
    DATE = auto()
    TIME = auto()  # a time of day or a whole timestamp
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    SYMBOL = auto()
    SECURITY_CODE = auto()
    LABEL = auto()  # may name a series, or may be a trade's number or a remark
    ADJUSTED = auto()
    PRICE = auto()
    MID = auto()
    BID = auto()
    ASK = auto()
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    VOLUME = auto()
    RETURN = auto()
    VALUE = auto()  # says nothing of what the series is
    COUNTER = auto()


_WORDS = {
    Role.DATE: """date dates datum data fecha dato daty paivamaara pvm дата ημερομηνια tarih 日付 日期
        observationdate tradedate tradingdate tradingday pricedate asofdate asof valuedate navdate datadate
        caldt dlycaldt mthcaldt handelstag stichtag seance period periode periodo timeperiod quarter quartal
        trimestre week woche semaine yearmonth yyyymm yyyymmdd dtyyyymmdd""",
    Role.TIME: """time timestamp datetime ts t dt epoch unix unixtime unixtimestamp opentime closetime
        tradetime transacttime eventtime localtime gmttime timeutc dateutc datetimeutc timestamputc tsms
        timems timestampms epochms zeit uhrzeit zeitstempel zeitpunkt heure horodatage hora ora tijd tid
        czas godzina время fechahora dateheure""",
    Role.YEAR: "year yr jahr annee an ano anno jaar ar rok год",
    Role.MONTH: "month monat mois mes mese maand manad miesiac месяц",
    Role.DAY: "day tag jour dia giorno dag dzien день",
    Role.HOUR: "hour stunde",
    Role.MINUTE: "minute min",
    Role.SYMBOL: """symbol symbols sym ticker tickers tic tickersymbol symbole simbolo symbool kurzel
        тикер""",
    Role.SECURITY_CODE: """isin cusip sedol wkn ric figi permno gvkey instrument instrumento strumento
        security wertpapier pair productid""",
    Role.LABEL: """id name nom nombre nome naam nazwa asset stock fund fonds series seriesid variable code
        entity firm company coin product contract market aktie titre titolo accion activo uniqueid""",
    Role.ADJUSTED: """adjclose adjustedclose closeadj closeadjusted adjusted adjcloseprice adjustedcloseprice
        adjustedclosingprice adjprice adjustedprice bereinigterschlusskurs schlusskursbereinigt adjschluss
        adjschlusskurs clotureajustee coursajuste coursdeclotureajuste cierreajustado cierreajus
        chiusuraaggiustata chiusurarettificata fechamentoajustado aangepasteslotkoers""",
    Role.PRICE: """close closing closeprice closingprice closelast last lastprice lasttrade pxlast price
        prices tradeprice priceclose priceusd prc settle settlement settlementprice nav schluss schlusskurs
        schlusspreis kurs preis zuletzt letzter letzterpreis dernier derniercours cloture coursdecloture
        fermeture cours prix cierre preciodecierre ultimo precio cotizacion chiusura prezzo prezzodichiusura
        fechamento fecho preco cotacao slot slotkoers koers laatste prijs zamkniecie ostatnio cena slutkurs
        stangningskurs senaste sluttkurs lukkekurs pris paatoskurssi цена закрытие κλεισιμο τιμη kapanıs
        終値 收盘价""",
    Role.MID: "mid midprice midpoint mittelkurs",
    Role.BID: "bid bidprice bestbid bidclose geld geldkurs",
    Role.ASK: "ask askprice bestask askclose offer brief briefkurs",
    Role.OPEN: """open openprice opening eroffnung eroeffnung eroffnungskurs erster ouv ouverture apertura
        abertura otwarcie открытие откр""",
    Role.HIGH: """high highprice hoch tageshoch hochstkurs plushaut haut maximo massimo maxima hoog
        najwyzszy макс""",
    Role.LOW: """low lowprice tief tagestief tiefstkurs plusbas bas minimo minima laag najnizszy мин""",
    Role.VOLUME: """volume vol tickvol volumen volumi wolumen umsatz stuecke stucke turnover qty quantity
        объем""",
    Role.RETURN: """return returns ret rets rendite rendement rendimiento rendimento retorno rentabilidad
        totalreturn monthlyreturn dailyreturn""",
    Role.VALUE: "value values val obsvalue indicator level wert valeur valor valore waarde wartosc",
    Role.COUNTER: "index idx unnamed0 row rownames obs no nr",
}
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?<=\w)[ _](in )?(usd|eur|gbp|chf|jpy|utc)$", re.I)


def fold(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


_ROLES = {fold(word): meaning for meaning, words in _WORDS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def role(name: str) -> Role | None:
    if "%" in name and _ROLES.get(fold(name)) is not Role.RETURN:  # "Price %" is a change, not a price
        return None
    return _ROLES.get(fold(name)) or _ROLES.get(fold(_UNIT.sub("", name)))


def quote(text: object) -> str:
    """A cell or a name for a message, cut short if it is long."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more


def matches(names: Sequence[str], wanted: str) -> list[str]:
    """The closest class of matches: exact, else but for case, else but for accents and punctuation."""
    return (
        [name for name in names if name == wanted]
        or [name for name in names if name.casefold() == wanted.strip().casefold()]
        or [name for name in names if fold(name) == fold(wanted) != ""]
    )


def find_column(columns: Iterable[object], wanted: str, *, flag: str = "") -> str:
    """The column called `wanted`, ignoring case, accents and punctuation if none matches exactly.

    `flag` is the option that asked for it, to be named in the error.
    """
    return find_name([str(column) for column in columns], wanted, "column", flag)


def find_name(names: Sequence[str], wanted: str, noun: str, flag: str) -> str:
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    asked = f" for {flag}" if flag else ""
    if found:
        raise InputError(f"the {noun} {quote(wanted)}{asked} could be any of {listing(found)}")
    near = difflib.get_close_matches(wanted, names, n=1)
    hint = f" (did you mean {quote(near[0])}?)" if near else ""
    raise InputError(f"no {noun} {quote(wanted)}{asked}{hint}; there are {listing(names, 30)}")
