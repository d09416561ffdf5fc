"""Compare two fits of the same rows."""

from app.context import Context
from app.models.fits import fitted_model, served_number, whole_fit
from app.models.requests import ComparisonQuery
from app.models.responses import Comparison
from app.panels import PanelVersion
from app.store.history import first_difference
from app.store.lookup import named
from app.store.tables import ModelRow, PanelRow
from models_core import InputError
from models_core.library import compare_fitted


def compare_fits(context: Context, name: str, query: ComparisonQuery) -> Comparison:
    fits, loaded, panels = [], [], set()
    with context.database.read() as session:
        for wanted, number in ((name, query.fit), (query.other, query.other_fit)):
            model = named(session, ModelRow, wanted)
            fits.append(whole_fit(session, model, number or served_number(session, model)))
            panels.add(model.panel_id)
            loaded.append(fitted_model(fits[-1]))
        changed = first_difference(session, model.panel_id, *(row.panel_version for row in fits))
        schema = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id)).schema
    if len(panels) > 1 or (changed is not None and changed <= schema.key(loaded[0].end)):
        raise InputError("not_comparable", "The two fits were not made of the same rows of one panel.")
    found = compare_fitted(*loaded)
    return Comparison(**vars(found), model=name, fit=fits[0].number, other=query.other, other_fit=fits[1].number)
