"""A whole spec."""

from pydantic import SerializeAsAny

from fbgen.spec.tables import BankTable, FixedTable, HdlTable, Table


class Spec(Table):
    name: str
    sample_rate: float | None = None
    bank: SerializeAsAny[BankTable]
    fixed: FixedTable = FixedTable()
    hdl: HdlTable = HdlTable()
