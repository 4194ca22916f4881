"""The figures that supervisors ask for. docs/regulation.md has the sources.

A further rulebook is one module, and an entry here and in the option `rules`.
"""

from pipeline.regulation import basel, sec_18f4, ucits

RULEBOOKS = {"basel": basel.RULEBOOK, "ucits": ucits.RULEBOOK, "sec-18f-4": sec_18f4.RULEBOOK}
