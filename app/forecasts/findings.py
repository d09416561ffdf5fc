"""Which of a panel's open findings bear on an answer."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from app.schema import StoredSchema
from models_core import FittedModel, InputError, Notice
from models_core.data import Finding, period_ends, suspect_data
from models_core.library import FRESH_ROWS, Influence, influence_of
from models_core.utils import listing

_ROWS_IN_PERIOD = {None: 1, "weekly": 5, "monthly": 21}
Replay = Callable[[list[Finding]], FittedModel]
"""Returns the model at the same date, had the values of these findings been gaps. Their columns are the model's."""


@dataclass(frozen=True)
class FindingsInForce:
    """The findings that bear on a model at one date. Their columns are the panel's."""

    schema: StoredSchema
    influence: Influence = field(default_factory=Influence)
    advice: str = "The panel's findings have the remedies."
    in_window: tuple[Finding, ...] = ()
    """Those on values in the fit's window, whether or not they still move its forecast."""

    def on_simulation(self) -> "FindingsInForce":
        """A simulation draws every day of the window, however long ago the forecast forgot it."""
        findings = tuple(dict.fromkeys((*self.influence.findings, *self.in_window)))
        return replace(self, influence=replace(self.influence, findings=findings))

    def about(self, assets: Iterable[str]) -> list[Notice]:
        """Return the warning `suspect_data` for an answer about these assets, if any finding bears on it."""
        if not self.influence.findings:
            return []
        wanted = set(assets)
        bearing = self.influence.on({column for column, name in enumerate(self.schema.assets) if name in wanted})
        return suspect_data(bearing, self.schema, "This answer rests on values in doubt", self.advice)

    @contextmanager
    def explaining_exclusions(self) -> Iterator[None]:
        """An asset whose price is frozen becomes inactive though values keep coming, so a refusal must say why."""
        try:
            yield
        except InputError as error:
            frozen = [self.schema.assets[one.column] for one in self.influence.findings if one.code == "frozen"]
            if not frozen or error.code not in ("excluded_asset", "no_active_assets"):
                raise
            cause = f"The latest values of {listing(frozen)} are frozen, and count as a gap until they are confirmed."
            raise InputError(error.code, f"{error.detail} {cause}") from None


def _on_panel_rows(finding: Finding, schema: StoredSchema) -> Finding:
    """In a weekly or monthly panel, a value belongs to the row that ends its period."""
    if schema.frequency is None or finding.is_serial:
        return finding
    dates = np.array([finding.first, finding.last]).astype(schema.calendar)
    first, last = period_ends(dates, schema.frequency).astype(np.int64).tolist()
    return replace(finding, first=first, last=last)


def findings_in_force(
    fitted: FittedModel, schema: StoredSchema, findings: Sequence[Finding], replay: Replay
) -> FindingsInForce:
    """`findings` are the open ones of the panel's version, and `replay` is called only if the model has seen any."""
    start, end, as_of = (schema.key(date) for date in (fitted.start, fitted.end, fitted.as_of or 0))
    fresh_after = as_of - (FRESH_ROWS + 0.5) * (end - start) / max(fitted.rows - 1, 1)
    place = {name: column for column, name in enumerate(fitted.assets)}
    fresh, in_use = [], {}
    for finding in findings:
        one, column = _on_panel_rows(finding, schema), place.get(schema.assets[finding.column])
        is_gap = one.code == "frozen"
        if one.first <= as_of and one.last > fresh_after and (column is not None or is_gap):
            fresh.append(finding)
        if (
            column is not None
            and not is_gap
            and not one.is_serial
            and one.last >= start
            and one.first <= max(as_of, end)
        ):
            in_use[replace(one, column=column)] = finding
    if not in_use:
        return FindingsInForce(schema, Influence(tuple(fresh)))
    values = fitted.rows * _ROWS_IN_PERIOD[schema.frequency]
    found = influence_of(fitted, replay(list(in_use)), list(in_use), (start, end), values)
    lasting, spreading = ([in_use[one] for one in part] for part in (found.findings, found.spreading))
    names = {fitted.assets[column] for column in found.reached}
    reached = frozenset(column for column, name in enumerate(schema.assets) if name in names)
    bearing = Influence(tuple(dict.fromkeys(fresh + lasting)), tuple(spreading), reached)
    in_window = tuple(finding for one, finding in in_use.items() if one.first <= end)
    return FindingsInForce(schema, bearing, in_window=in_window)
