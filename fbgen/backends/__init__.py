"""Generators of C and Verilog. They know integer graphs and no family."""
