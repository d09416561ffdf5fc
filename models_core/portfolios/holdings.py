"""What a user holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Holding:
    """One line of a file. It has an `amount` if the file gives one, and otherwise what the file has in its place."""

    asset: str | None = None
    """The asset's name. One asset may have several lines."""
    cash: str | None = None
    """In place of `asset`, the currency of a cash balance. It is `XXX` if the file names none."""
    amount: float | None = None
    """Its worth, or a future's notional, in its `currency`. It is negative if short."""
    quantity: float | None = None
    """How many shares or contracts are held. It is negative if short."""
    price: float | None = None
    """The price of one, in its `currency`."""
    multiplier: float | None = None
    """How many times its price a contract is for."""
    currency: str | None = None
    """The currency of `amount` or `price`, where the file shows it."""
    weight: float | None = None
    """Its share of the book as a fraction, where the file gives no money."""

    @property
    def money(self) -> float | None:
        """Its exposure in its currency, unless it has only a count or a weight."""
        if self.amount is not None or self.quantity is None or self.price is None:
            return self.amount
        return self.quantity * self.price * (self.multiplier or 1)
