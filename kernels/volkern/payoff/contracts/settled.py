"""What is left of a contract once its past has fixed all that it pays."""

from dataclasses import dataclass

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.expressions import term
from volkern.payoff.program import Event, Program, Rule
from volkern.payoff.replication import Replication


@dataclass(frozen=True)
class Settled(Contract):
    amount: float
    """What it pays at expiry."""
    size: float
    """The scale of the contract that it was."""

    def compile(self) -> Program:
        payment = Event((self.expiry,), Rule(pays=term("amount")))
        return Program(self.expiry, (payment,), {"amount": self.amount})

    def scale(self, spot: float) -> float:
        return self.size

    def has_formula(self, market: Market) -> bool:
        return True

    def replicate(self, market: Market) -> Replication:
        return Replication(self.amount * market.discount(self.expiry))
