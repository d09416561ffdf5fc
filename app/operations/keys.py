"""API keys. Only a digest is stored; a key has 256 random bits, so a fast hash is enough."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import select

from app.context import Context
from app.errors import ConflictError, NotFoundError
from app.fields import NAME
from app.store.tables import KeyRow, now
from models_core import InputError

Scope = Literal["read", "write"]


@dataclass(frozen=True)
class ApiKey:
    name: str
    scope: str
    rate_limit: int | None
    created_at: datetime
    revoked_at: datetime | None


def key_digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def create_key(context: Context, *, name: str, scope: Scope, rate_limit: int | None) -> str:
    if not re.fullmatch(NAME, name):
        raise InputError("invalid_value", "A key's name is up to 64 letters, digits, dots, hyphens and underscores.")
    key = f"covcast_{secrets.token_urlsafe(32)}"
    with context.database.write() as session:
        if session.scalar(select(KeyRow.id).where(KeyRow.name == name)):
            raise ConflictError("name_taken", f"There is already a key '{name}'.")
        session.add(KeyRow(name=name, digest=key_digest(key.encode()), scope=scope, rate_limit=rate_limit))
    return key


def revoke_key(context: Context, *, name: str) -> None:
    """The row stays, so that revoking the last key does not open the service to all."""
    with context.database.write() as session:
        if (row := session.scalar(select(KeyRow).where(KeyRow.name == name))) is None:
            raise NotFoundError("unknown_key", f"There is no key '{name}'.")
        row.revoked_at = row.revoked_at or now()


def list_keys(context: Context) -> list[ApiKey]:
    with context.database.read() as session:
        columns = (KeyRow.name, KeyRow.scope, KeyRow.rate_limit, KeyRow.created_at, KeyRow.revoked_at)
        return [ApiKey(**row) for row in session.execute(select(*columns).order_by(KeyRow.id)).mappings()]
