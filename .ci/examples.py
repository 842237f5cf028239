"""Write the code of each page of the manual to a module in a folder, for mypy."""

import doctest
import re
import sys
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).parents[1]
# A directive that holds Python without prompts, its options, and its indented body.
DIRECTIVE = re.compile(
    r"^\.\. (?:plot::|testcode::|testsetup::|code-block:: python)\n(?: +:.*\n)*"
    r"((?: +.*\n|\n)+)",
    re.MULTILINE,
)
FENCE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def code_of(text: str) -> str:
    """The examples of one page, in their order."""
    found = [(m.start(), dedent(m[1])) for m in DIRECTIVE.finditer(text)]
    found += [(m.start(), m[1]) for m in FENCE.finditer(text)]
    starts = [0, *(m.end() for m in re.finditer("\n", text))]
    prompts = doctest.DocTestParser().get_examples(text)
    found += [(starts[each.lineno], each.source) for each in prompts]
    return "".join(code for _, code in sorted(found) if ">>>" not in code)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for page in [ROOT / "README.md", *ROOT.glob("doc/*.rst")]:
        code = code_of(page.read_text(encoding="utf-8"))
        setup = 'from pathlib import Path\nDATA = Path("data")\n'
        (folder / f"page_{page.stem}.py").write_text(setup + code, encoding="utf-8")
