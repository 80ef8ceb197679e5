"""The samples in the pages of the manual."""

import re
import textwrap

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    text = page.read_text("utf-8")
    return [(kind, textwrap.dedent(code)) for _, kind, code in BLOCK.findall(text)]
