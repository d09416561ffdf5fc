"""Headings, names, months and code pages of other languages."""

import pytest

from models_core import InputError
from tests.support.files import read

ROWS = "2024-01-11,50.5,20.25\n2024-01-12,50.75,19.5\n2024-01-15,49.5,20.5\n"


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", "日期,贵州茅台,招商银行"),
        ("gbk", "date,中国平安,万科"),
        ("big5", "日期,台積電,鴻海精密"),
        ("cp932", "日付,トヨタ自動車,任天堂"),
        ("cp932", "date,三菱商事,東京電力"),
        ("euc_jp", "日付,トヨタ自動車,ソニー"),
        ("cp949", "날짜,삼성전자,현대차"),
        ("cp949", "date,삼성전자,카카오"),
        ("cp1251", "Дата,Газпром,Сбербанк"),
        ("cp1251", "date,Газпром нефть,Сбербанк России"),
        ("cp1250", "data,złoty polski,dolar amerykański"),
        ("cp1252", "date,Société Générale,Münchener Rück"),
    ],
)
def test_names_in_a_code_page_are_right_or_the_page_is_asked_for(encoding, headings):
    data = f"{headings}\n{ROWS}".encode(encoding)
    try:
        assert list(read(data).panel.assets) == headings.split(",")[1:]
    except InputError as error:
        assert error.code == "ambiguous_encoding" and encoding != "cp1252"
    assert list(read(data, encoding=encoding).panel.assets) == headings.split(",")[1:]


@pytest.mark.parametrize("headings", ["date,Café,€€€", "x,A\u2212B,B\u2013C", "date,^A,@ES$$"])
def test_short_utf_8_is_never_taken_for_a_code_page(headings):
    assert list(read(f"{headings}\n{ROWS}").panel.assets) == headings.split(",")[1:]


@pytest.mark.parametrize(
    "days",
    [
        ("30. Okt 2023", "15. Dez. 2023", "1. März 2024"),
        ("30 oct. 2023", "15 déc. 2023", "1 mars 2024"),
        ("30 de outubro de 2023", "15 de dezembro de 2023", "1 de março de 2024"),
        ("30 paź 2023", "15 gru 2023", "1 mar 2024"),
        ("30 окт 2023", "15 дек 2023", "1 мар 2024"),
        ("2023年10月30日", "2023年12月15日", "2024年3月1日"),
        ("2023년 10월 30일", "2023년 12월 15일", "2024년 03월 01일"),
        ("112/10/30", "112/12/15", "113/03/01"),
        ("30/10/2566", "15/12/2566", "01/03/2567"),
        ("20231030 170000", "20231215 170000", "20240301 170000"),
        ("2023. 10. 30.", "2023. 12. 15.", "2024. 03. 01."),
    ],
    ids=range(11),
)
def test_dates_in_other_languages(days):
    data = "x;A\n" + "".join(f"{day};{price}\n" for day, price in zip(days, (5.5, 5.75, 5.25), strict=True))
    assert read(data).tables["prices"].dates.astype(str).tolist() == ["2023-10-30", "2023-12-15", "2024-03-01"]
