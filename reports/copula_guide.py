"""Run the examples of the copula guide, which save its pictures into the current folder.

cd docs/images && python ../../reports/copula_guide.py
"""

import doctest
import re
import sys
from pathlib import Path

GUIDE = Path(__file__).resolve().parents[1] / "docs" / "copulas.md"


def run() -> doctest.TestResults:
    text = re.sub(r"^```.*$", "", GUIDE.read_text(encoding="utf-8"), flags=re.MULTILINE)
    # The guide shows empty lines of output as they are printed.
    text = re.sub(r"(?<=\S)\n\n(?=node +family)", "\n<BLANKLINE>\n", text)
    examples = doctest.DocTestParser().get_doctest(text, {}, GUIDE.name, str(GUIDE), 0)
    return doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)


if __name__ == "__main__":
    sys.exit(run().failed)
