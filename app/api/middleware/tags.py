"""ETags, by which a client learns that it has an answer already."""

from starlette.types import Scope, Send


def joined(scope: Scope, name: bytes) -> bytes:
    """A header that is a list may come in several lines."""
    return b",".join([value for key, value in scope["headers"] if key == name])


def tag_headers(digest: str) -> dict[str, str]:
    return {"etag": f'"{digest[:32]}"', "cache-control": "private, no-cache"}


def is_known(tag: bytes, scope: Scope) -> bool:
    return tag in (known := joined(scope, b"if-none-match")) or known == b"*"


async def not_modified(headers: list[tuple[bytes, bytes]], send: Send) -> None:
    kept = [header for header in headers if not header[0].startswith(b"content-")]
    await send({"type": "http.response.start", "status": 304, "headers": kept})
    await send({"type": "http.response.body"})
