"""The version of each built-in notion, which stored runs compare as they do an algorithm's."""

from subdiv.notions.catalogue import NOTIONS

#: Enter a notion here whenever a change gives any allocation another verdict under it.
_RAISED: dict[str, int] = {}

NOTION_VERSIONS = dict.fromkeys(NOTIONS, 1) | _RAISED
