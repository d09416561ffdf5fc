"""A backtest recommends the model with the lowest loss, and says which others it beats by more than chance."""

from models_core.evaluation.league import League
from models_core.evaluation.report import Recommendation

_LEVEL = 0.10


def _named(models: list[str]) -> str:
    return f"{', '.join(models[:-1])} and {models[-1]}" if len(models) > 1 else models[0]


def _sentence(lead: str, beats: list[str], ties: list[str], ahead: list[str]) -> str:
    ties = [model for model in ties if model not in ahead]
    parts = [f"beats {_named(beats)}" if beats else "beats no other model"]
    parts += [f"cannot be told apart from {_named(ties)}"] if ties and (beats or ahead) else []
    parts += [f"is behind {_named(ahead)}"] if ahead else []
    return f"{lead}{', and' if beats else ', but'} by the weighted tests it {', and '.join(parts)}."


def recommend(league: League) -> Recommendation | None:
    """Judge at the shortest horizon, by `return_loss` if there is one, and otherwise by `qlike`.

    The model beats those that are outside the weighted 90% confidence set, and that also lose their own weighted test
    against it at 10%.
    """
    if not league.losses:
        return None
    horizon = min(one["horizon"] for one in league.losses)
    loss = "return_loss" if any(one["loss"] == "return_loss" for one in league.losses) else "qlike"
    rows = sorted(
        (one for one in league.losses if (one["loss"], one["horizon"]) == (loss, horizon)), key=lambda one: one["mean"]
    )
    (best, *others), p_values = (
        (one["model"] for one in rows),
        {one["model"]: one.get("mcs_weighted_p_value") for one in rows},
    )
    dropped = {model for model, p_value in p_values.items() if p_value is not None and p_value <= _LEVEL}
    wins = {
        (one["against"], one["model"]) if (one["statistic"] or 0) > 0 else (one["model"], one["against"])
        for one in league.weighted_pairs
        if (one["loss"], one["horizon"]) == (loss, horizon) and one["p_value"] is not None and one["p_value"] <= _LEVEL
    }
    beats = [model for model in others if model in dropped and (best, model) in wins]
    ties = [model for model in others if model not in beats]
    lead = f"{best} has the lowest {loss} at horizon {horizon}"
    if not others:
        detail = f"{best} is the only model with forecasts, so it beats no other."
    elif p_values[best] is None:
        detail = f"{lead}, but the forecasts are too few to test, so it beats no other model."
    else:
        detail = _sentence(lead, beats, ties, [model for model in ties if best in dropped and (model, best) in wins])
    return {"model": best, "horizon": horizon, "loss": loss, "beats": beats, "ties": ties, "detail": detail}
