"""An asset's own news, scheduled or not, as a layer around a model that sees only ordinary days."""

from models_core.models.news.filter import NewsFilter
from models_core.models.news.layer import OwnNews, WithOwnNews

__all__ = ["NewsFilter", "OwnNews", "WithOwnNews"]
