"""What was last sent under each name, so that nothing is sent twice."""

from __future__ import annotations


class News(dict[str, object]):
    def is_new(self, name: str, value: object) -> bool:
        """Tell whether `value` differs from the last one, and remember it."""
        before, self[name] = self.get(name), value
        return value != before
