"""Which differences between two descriptions from `surface.py` would break a user."""


def breaks(old, new, path=""):
    """Yield each break. Additions are none, except to the fields of a message."""
    name = path.rpartition("/")[2]
    if isinstance(old, dict) and isinstance(new, dict):
        for key, entry in old.items():
            if key in new:
                yield from breaks(entry, new[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif name == "arguments":
        yield from _call_breaks(old, new, path)
    elif name in ("keys", "choices", "bases") and old and new:
        yield from (f"{path}/{entry} is gone" for entry in old if entry not in new)
    elif old != ([entry for entry in new if entry in old] if name == "order" else new):
        yield f"{path} was {old}, and is {new}"


def _call_breaks(old, new, path):
    places = {argument["name"]: place for place, argument in enumerate(new)}
    for place, argument in enumerate(old):
        name = argument["name"]
        if name not in places:
            yield f"{path}/{name} is gone"
            continue
        if argument["kind"] != "KEYWORD_ONLY" and places[name] != place:
            yield f"{path}/{name} has moved"
        yield from breaks(argument, new[places.pop(name)], f"{path}/{name}")
    for name, place in places.items():
        if "default" not in new[place] and not new[place]["kind"].startswith("VAR_"):
            yield f"{path}/{name} is new, and required"
