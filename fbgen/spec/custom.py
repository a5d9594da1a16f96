from fbgen.spec.tables import BankTable

TABLE = BankTable
