"""The headings of vendors' files, in many languages. Case, accents, punctuation and spaces do not matter."""

COMMON_FIELDS = {
    "open": "open|pxopen|openprice|opening|otwarcie|eröffnung|ouverture",
    "high": "high|pxhigh|highprice|najwyższy|hoch",
    "low": "low|pxlow|lowprice|najniższy|tief",
    "close": "close|closelast|closeprice|closing|closingprice|zamknięcie|schluss|schlusskurs|settle|nav|pxlast|last|"
    "lastprice|dernier|price|prices|prc|kurs",
    "adjusted": "adjclose|adjustedclose|closeadj|adjusted|adjcloseprice|adjprice",
    "return": "return|returns|ret|logreturn|logreturns",
    "value": "value|values|cov|covariance|rc|rq|quarticity",
    "dividend": "dividends",
    "other": "volume|vol|pxvolume|adjvolume|adjopen|adjhigh|adjlow|size|change|chg|"
    "stocksplits|capitalgains|openint|openinterest|vwap|turnover|trades|wolumen|volumen|currency",
}
"""Headings that are fields even where they stand alone, so that a file with one such column is named after the file."""

FURTHER_FIELDS = {
    "open": "openingprice|priceopen|prcod|openprc|dlyopen|erster|eröffnungskurs|apertura|abertura|ouv|openingskoers|"
    "öppning|öppningskurs|åpning|åbning|avaus|avauskurssi|açiliş|открытие|откр|pembukaan|mởcửa|giámởcửa|开盘|开盘价|"
    "今开|開盤|開盤價|開市|始値|시가",
    "high": "highest|pricehigh|intradayhigh|dayhigh|prchd|askhi|dlyhigh|höchstkurs|tageshoch|plushaut|haut|máximo|"
    "máxima|massimo|hoog|hoogste|högst|högsta|högstakurs|høy|høj|ylin|yüksek|enyüksek|maksimum|максимум|макс|"
    "tertinggi|caonhất|最高|最高价|最高價|高値|고가",
    "low": "lowest|pricelow|intradaylow|daylow|prcld|bidlo|dlylow|tiefstkurs|tagestief|plusbas|bas|mínimo|mínima|laag|"
    "laagste|lägst|lägsta|lägstakurs|lav|alin|düşük|endüşük|минимум|мин|terendah|thấpnhất|最低|最低价|最低價|安値|저가",
    "close": "priceclose|officialclose|prccd|prccm|dlyprc|mthprc|dlyclose|clôture|cierre|fechamento|fecho|chiusura|"
    "slot|slotkoers|stängning|stängningskurs|slutkurs|sluttkurs|lukkekurs|päätös|päätöskurssi|kapaniş|закрытие|"
    "penutupan|đóngcửa|giáđóngcửa|收盘|收盘价|收盤|收盤價|收市|終値|종가|settlement|settlementprice|priceindex|unadjustedprice|"
    "netassetvalue|基準価額|单位净值|zuletzt|letzter|último|ultimo|ostatnio|senaste|viimeisin|laatste|şimdi|terakhir|"
    "lầncuối|ltp|현재가|最新价|mid|midprice|pxmid|cours|precio|preço|prezzo|preis|koers|цена|fiyat",
    "adjusted": "adjustedcloseprice|adjustedprice|closeadjusted|adjustmentclose|totreturnind|totalreturnindex|"
    "totreturnindexgrossdvds|totreturnindexnetdvds|cierreajustado|fechamentoajustado|clôtureajustée|調整後終値|"
    "終値調整値|修正終値|수정종가|复权收盘价|复权价",
    "return": "dlyret|mthret|retx|dlyretx|mthretx",
    "bid": "bid|bidprice|pxbid|bestbid|pricebid",
    "ask": "ask|askprice|pxask|bestask|priceask|offer",
    "split_factor": "ajexdi|ajexm|cfacpr|dlycumfacpr|mthcumfacpr",
    "dividend": "dividend|dividendamount|divcash",
    "return_factor": "trfd|trfm",
    "other": "prevclose|previousclose|preclose|marketcap|marketcaps|marketcapitalization|marketvalue|mktcap|curmktcap|"
    "totalvolume|totalvolumes|turnoverbyvolume|tickvol|tickvolume|quotevolume|dividendyield|"
    "splitcoefficient|per|peratio|shrout|cshoc|cshtrd|numberofshares|changepercent|pctchg|pctchange|umsatz|stücke|"
    "volym|vaihto|hacim|объём|成交量|成交额|成交金额|成交股數|成交金額|出来高|売買高|거래량|거래대금|前收盘|昨收|涨跌幅|"
    "涨跌额|换手率|总市值|流通市值|前日比|등락률|시가총액",
}
"""Of two words for one field the earlier is preferred, and a common one to any of these."""

VAGUE_PRICES = "settle|nav|pxlast|last|lastprice|dernier|price|prices|prc|kurs"
"""Between two of these, neither is preferred."""

LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close"}
"""They are tickers too, so they count only where the values agree."""

DATASTREAM_TYPES = {"RI": "adjusted", "P": "close", "PI": "close", "PO": "open", "PH": "high", "PL": "low"}

DATES = (
    "(trade|trading|observation|asof|value)?(dates?|datum|data|fecha|day|time|datetime|timestamp|period|month|week|year|dt|ts)"
    "|datadate|(dly|mth)?caldt|dtyyyymmdd|opentime|dato|paiva|tarih|tanggal|ngay|дата|日期|交易日期|时间|時間|年月日|"
    "(データ)?日付|날짜|일자"
)
TIMES = "time|timem|uhrzeit|zeit|heure|hora|ora|время|时间|時間|時刻|시간"
ASSETS = "assets?|tickers?|symbols?|sym|security|instrument|permno|isin|ric|asset[12ij]"
FURTHER_ASSETS = (
    "tic|tsymbol|symroot|secid|tscode|code|股票代码|证券代码|代码|證券代號|銘柄コード|コード|종목코드|тикер"
)
IDENTIFIERS = "permno|gvkey|iid"
"""A database's own keys, which stay the same when a ticker changes."""

_TENOR = r"\d{1,2}([.,]\d+)?[ _-]?(w|wks?|weeks?|m|mos?|mths?|months?|monate?|y|yrs?|years?|j|jahre?|ans?|anos?|年)"
BASIS_POINTS = r"(.*[^a-z0-9])?(spreads?([^a-z0-9].*)?)|.+[ _(](oas|bps?)\)?"
YIELDS = "|".join(
    (
        rf"(.*[^a-z0-9])?{_TENOR}([ _()-].*)?",
        r"[a-z]{2,5}\d{1,2}(yr?|mo)(t?=rr| index| govt)?|(dgs|dtb|dfii|sveny)\d+(mo)?|\^(tnx|irx|fvx|tyx)",
        r"(?!.*(high|div|earnings|enhanced).{0,6}yield).*yields?([^a-z].*)?|.+[ _](yld|ytm)([^a-z].*)?",
        r".*\b(rendite|taux|zins\w*|(li|euri|hi|ti|sti|ni|wi|shi)bor\w*|sofr|sonia|estr|eonia|fedfunds)\b.*",
        r".*(interest|policy|swap|funds|deposit|mortgage)[ _]rates?\b.*|.*(利回り|收益率).*",
        BASIS_POINTS,
    )
)
"""Headings of yields and spreads: a term to maturity, a known series, or a word for them. `BP` and `OAS` are shares."""

HOLDING_PARTS = {
    "asset": (
        "(holding|security|stock|bloomberg)?(ticker|symbol|symbool|symbole|simbolo)(symbol|isin|cusip)?|assets?|ric",
        "(security|stock|asset|instrument)?(code|id)|epic|コード|銘柄コード|证券代码|代码|тикер",
        "isin|cusip|sedol|wkn|identifier",
        "(security|instrument|holding|stock|investment|asset|company|fund)s?(name|description)?|name|naam|nom|nombre|"
        "produ[ck]t|produit|titel|titre|wertpapier|bezeichnung|description|銘柄名?",
    ),
    "amount": (
        "(base|current|total|net)?(market|mkt|position|fair)val(ue)?(base|local)?|mv|currentvalue|kurswert|"
        "marktwert|marktwaarde",
        "(net|total|current)?(value|valuation|exposure)(20..)?|wert|waarde|valeur|valorisation|valore?|controvalore|"
        "värde|marknadsvärde|wartość|評価額|市值|стоимость",
        "amount|amt|betrag|bedrag|montant|importe|importo|balance",
    ),
    "notional": ("notional(value|amount|exposure)?",),
    "quantity": (
        "(quantity|qty|shares?|units|contracts|lots)(held|owned|parvalue)?|(no|number)of(shares|units|contracts)|aantal|"
        "anzahl|stk|volume|stücke?|stückzahl|quantité|cantidad|quantità|antal|ilość|数量|保有数量|количество",
        "pos|positions?|holdings?|bestand|nominale?|par(value)?",
    ),
    "price": (
        "(last|mark|market|current|close|closing|unit|share)?price(local)?|last|mark|close|(slot)?koers|kurs|"
        "aktuellerkurs|cours|precio|prezzo|preis|prix",
    ),
    "side": ("side|longshort|ls|direction|buysell|positiontype|sens|richtung",),
    "currency": (
        "(currency|ccy|curr?|crncy)(code|primary)?|währung|valuta|devise|moneda|divisa|waluta|通貨",
        "(local|market|price|trading|quote)(currency|ccy)",
    ),
    "multiplier": ("(contract)?(multiplier|mult)|contractsize|pointvalue",),
    "dv01": ("dv01|pv01|bpv",),
    "proxy": ("proxy",),
    "beta": ("beta",),
    "cash": ("cash",),
    "weight": (
        "(portfolio|index|fund)?weight(s|ing)?|wgt|gewicht(ung)?|poids|peso|allocation|(percent)?of(net|total)assets",
    ),
}
"""The headings of each part of a holding, from the surest to the least sure."""

SIDES = dict.fromkeys(("long", "l", "buy", "b", "bought", "kauf"), 1) | dict.fromkeys(
    ("short", "s", "sell", "sold", "sell short", "short sell", "verkauf"), -1
)
CASH = (
    r"(?i)(\w{3} |net |total |free |settled )?(cash|liquidit\w+|kasse|barmittel|guthaben|liquide middelen|efectivo)"
    r"( ?(&|and|and/or|/) ?(cash|money|other|equiv).*| (balance|equivalents?|collateral|account|(in )?\w{3}))?"
    r"( ?\(.*\))?|(held in )?money market( funds?)?|pending activity|(cash )?sweep( account)?"
)
SURE_TOTAL = (
    r"(?i)(grand|sub|account|portfolio|net|overall)?[ -]?(totals?|summe|gesamt\w*|totaal|total[et]|合計|合计|итого)"
    r"( (market|portfolio|account|holdings|positions|investments))?( value)?( \(.*\))?:?|"
    r"(total )?net assets:?|(?-i:Sum):?"
)
TOTAL = r"(?i)total|\bsum(me)?\b|gesamt|totaal|^(net|nav|portfolio)\b"
"""A line with such a word is a total only if it adds up, since a fund may be called so."""
SECTION = (
    r"(?i)(long|short)s?( positions?| sales?| book)?:?|"
    r"(equit\w+|stocks?|bonds?|futures|options|funds|etfs|cash|notes?|end):?"
)
