"""One book kept in the service, or in the library, behind the same few verbs."""

import numpy as np
import polars as pl

from models_core import InputError, Panel, fit, risk
from models_core.library.portfolios import ViewOptions, view_of
from tests.support.service import WAIT, unique


def frame_of(rows, dated=True):
    columns = dict(zip(rows.assets, rows.values.T, strict=True))
    return pl.DataFrame(({"date": rows.dates} if dated else {}) | columns, nan_to_null=True)


class Desk:
    """Every refusal is an `InputError`."""

    def volatility(self, **view):
        found = self.forecast(**view)
        return dict(zip(found["assets"], found["volatility"], strict=True))

    def withheld(self):
        return [one["asset"] for one in self.forecast()["excluded"] if one["reason"] == "suspect_data"]

    def append_daily(self, rows, **options):
        for day in range(len(rows)):
            self.append(rows[day : day + 1], **options)
        return self


class ServiceDesk(Desk):
    def __init__(self, service, rows, table="prices", model="auto", dated=True, settings=None, **options):
        self.http, self.table, self.dated, name = service.http, table, dated, unique()
        self.path, self.assets = f"/v1/panels/{name}", rows.assets
        self._call("POST", "/v1/panels", json={"name": name, **self._body(rows), **options})
        self.model = service.model(name, model, settings)

    def _body(self, rows):
        return rows.json(self.table) | ({} if self.dated else {"dates": None})

    def _call(self, method, path, **request):
        answer = (response := self.http.request(method, path, headers=WAIT, **request)).json()
        assert response.status_code < 500, answer
        if response.is_error:
            raise InputError(answer["code"], answer["detail"])
        return answer

    def append(self, rows, **options):
        self._call("POST", f"{self.path}/rows", json=self._body(rows) | options)
        return self

    def post(self, *events):
        self._call("POST", f"{self.path}/events", json={"events": list(events)})
        return self

    def forecast(self, **view):
        return self._call("GET", f"{self.model}/forecast", params=view)

    def value_at_risk(self, assets=None, **options):
        body = {"positions": dict.fromkeys(assets or self.assets, 1e6), **options}
        return self._call("POST", f"{self.model}/risk", json=body)["value_at_risk"]

    def returns(self):
        return np.array(self._call("GET", f"{self.path}/tables/returns")["values"], dtype=float)


class LibraryDesk(Desk):
    """An append is an update of a fit that was stored in between, and an event makes the panel and the fit again."""

    def __init__(self, rows, table="prices", model="auto", dated=True, **options):
        self.table, self.name, self.dated, self.options, self.events = table, model, dated, options, []
        self.assets, self.history = rows.assets, frame_of(rows, dated)
        self.post()

    def _panel(self, history, **options):
        return Panel.from_frame(**{self.table: history}, **self.options | options)

    def append(self, rows, **options):
        new, fitted = frame_of(rows, self.dated), self.fitted.from_bytes(self.fitted.to_bytes())
        history = pl.concat([self.history, new])
        if self.table == "prices":
            new = (whole := self._panel(history))[int(whole.dates.searchsorted(rows.dates[0])) :]
        self.fitted = fitted.update(new, **options)
        self.history = history
        return self

    def post(self, *events):
        self.window = self._panel(self.history, events=[*self.events, *events])
        self.fitted = fit(self.window, self.name, inference=False)
        self.events += events
        return self

    def forecast(self, annualize=False):
        found = view_of(self.fitted, ViewOptions(annualize=annualize)).forecast
        excluded = [vars(one) for one in found.excluded]
        return {**vars(found), "volatility": found.volatility, "covariance": found.covariance, "excluded": excluded}

    def value_at_risk(self, assets=None, **options):
        return risk(self.fitted, dict.fromkeys(assets or self.assets, 1e6), window=self.window, **options).value_at_risk

    def returns(self):
        return self._panel(self.history, events=self.events).returns
