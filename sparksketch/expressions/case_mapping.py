"""Lower and upper case, where every Java and ICU that Spark runs on gives the same.

Arrow maps one character to one. Python also knows the special cases, such as ß to SS.
"""

from __future__ import annotations

import functools
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions.entry import CatalystNode, Function, UnsupportedNode
from sparksketch.expressions.kinds import TEXT, is_text
from sparksketch.expressions.values import UnsupportedValue, any_true, is_ascii, require_utf8

# Latin, Greek and Cyrillic letters with one twin each; and scripts, signs and emoji without case.
_BEYOND_ARROW = (
    r"[^\x00-\x{de}\x{e0}-\x{12f}\x{131}-\x{148}\x{14a}-\x{17f}\x{391}-\x{3a1}\x{3a4}-\x{3af}"
    r"\x{3b1}-\x{3ce}\x{400}-\x{45f}\x{590}-\x{fff}\x{1ea0}-\x{1ef9}\x{2000}-\x{20ff}"
    r"\x{2600}-\x{27bf}\x{3000}-\x{9fff}\x{ac00}-\x{d7a3}\x{fe0f}\x{fffd}\x{1f300}-\x{1faff}]"
)
_EMOJI = range(0x1F300, 0x1FB00)
_CATEGORIES_TO_CHANGE = {"lower": "Lu", "upper": "Ll"}


class Lower(Function):
    """`lower(s)`
    Not if the JVM's language is Turkish, Azerbaijani, Lithuanian, Greek or Armenian
    """

    takes = is_text
    case = "lower"  # as Arrow and Python both name it

    def configure(self, node: CatalystNode) -> None:
        if node.setting("user.language") in ("tr", "az", "lt", "el", "hy"):
            raise UnsupportedNode("in this JVM's language")

    def apply(self, text: pa.Array) -> pa.Array:
        if is_ascii(text):
            return pc.call_function(f"ascii_{self.case}", [text])
        require_utf8(text)
        mapped = pc.call_function(f"utf8_{self.case}", [text])
        is_special = pc.match_substring_regex(text, _BEYOND_ARROW)
        if not any_true(is_special):
            return mapped
        special = text.filter(is_special).to_pylist()
        if not all(_is_settled(self.case, character) for character in set("".join(special))):
            raise UnsupportedValue("a letter whose case depends on the version of Java")
        by_python = pa.array(map(getattr(str, self.case), special), TEXT)
        return pc.replace_with_mask(mapped, is_special, by_python)


Lower.register("Upper", "`upper(s)`", "As `lower`", case="upper")


@functools.cache
def _is_settled(case: str, character: str) -> bool:
    """Unicode never parts two twins, but later versions give a twin to letters that had none."""
    if (twin := getattr(character, case)()) == character:
        is_open = unicodedata.category(character) in ("Cn", _CATEGORIES_TO_CHANGE[case])
        return not is_open or ord(character) in _EMOJI
    is_old = all(unicodedata.ucd_3_2_0.category(c) != "Cn" for c in character + twin)
    return is_old and character != "Σ"  # Java and ICU differ on where it ends a word
