"""Currencies, their minor units, and the signs that they are written with."""

CURRENCY_CODES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|CNH|HKD|SGD|TWD|KRW|INR|IDR|THB|MYR|PHP|VND|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|"
    "BGN|RUB|UAH|TRY|ILS|ILA|ZAR|ZAC|BRL|MXN|CLP|COP|PEN|ARS|AED|SAR|QAR|KWD|BHD|OMR|EGP|NGN|KES|MAD|PKR|BDT|LKR|KZT"
)
SIGNS = {
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "円": "JPY", "ZŁ": "PLN"},
    **{"US$": "USD", "HK$": "HKD", "R$": "BRL", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "S$": "SGD"},
    **{"NZ$": "NZD", "NT$": "TWD", "MX$": "MXN", "ZAC": "ZAc"},
}
SHARED_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "CLP", "COP", "ARS"),
    "¥": ("JPY", "CNY", "CNH"),
    "KR": ("SEK", "NOK", "DKK", "ISK"),
}
_MINOR_UNITS = {"GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
"""A hundred of each make one of its currency."""


def major_unit(currency: str | None) -> tuple[str | None, float]:
    """Return the currency that a unit belongs to, and how many of the unit make one of that."""
    return (_MINOR_UNITS[currency], 100.0) if currency in _MINOR_UNITS else (currency, 1.0)
