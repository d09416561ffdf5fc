"""Currencies, their minor units, and the signs that they are written with."""

import re
from typing import Annotated

from pydantic import AfterValidator

from models_core.utils.errors import InputError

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
NO_CURRENCY = "XXX"
"""ISO 4217's code for none."""
_MINOR_UNITS = {"GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
"""A hundred of each make one of its currency."""


def major_unit(currency: str) -> tuple[str, float]:
    """Return the currency that a unit belongs to, and how many of the unit make one of that."""
    return (_MINOR_UNITS[currency], 100.0) if currency in _MINOR_UNITS else (currency, 1.0)


def _code(text: str) -> str:
    """Only its letter case tells `GBp`, which is pence, from pounds."""
    code = "GBX" if text.strip() == "GBp" else SIGNS.get(text.strip().upper(), text.strip().upper())
    if not re.fullmatch("[A-Z]{3}|ZAc", code):
        raise ValueError("give a currency's code of three letters, such as EUR")
    return code


def _whole_currency(code: str) -> str:
    if code in _MINOR_UNITS:
        raise ValueError(f"give {_MINOR_UNITS[code]}, of which this is a hundredth")
    return code


Currency = Annotated[str, AfterValidator(_code)]
BaseCurrency = Annotated[Currency, AfterValidator(_whole_currency)]


def base_currency(text: str) -> str:
    """Return the code of a currency that answers can be in, or raise `InputError`."""
    try:
        return _whole_currency(_code(str(text)))
    except ValueError as error:
        raise InputError("invalid_value", f"'currency' cannot be '{text}': {error}.") from None


def pair_in(text: str) -> str | None:
    """Return the two currencies in `EURUSD`, `eur/usd`, `EURUSD=X` or `EURUSD Curncy`, as six letters."""
    found = re.fullmatch(r"([A-Z]{3})[/.:_ -]?([A-Z]{3})(=X?| CURNCY)?", text.strip().upper())
    return found[1] + found[2] if found and found[1] != found[2] and not {*found.groups()} & {*_MINOR_UNITS} else None
