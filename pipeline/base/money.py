"""A loss or a position in a message or on the terminal."""


def amount_label(value: float, in_money: bool) -> str:
    """Money keeps three digits where it can: a book may be given in millions."""
    if not in_money:
        return f"{value:z.3%}"
    places = 0 if abs(value) >= 100 or value == 0 else 2 if abs(value) >= 1 else 4
    return f"{value:z,.{places}f}"
