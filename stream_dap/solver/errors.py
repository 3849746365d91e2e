"""Defines the error that the native module raises for bad weights and pins."""


class Refusal(ValueError):
    """Reports a change that was not made. `position` is the weight's index in its line, and `row` is the
    line's index in a whole matrix. Each is -1 where it does not apply."""

    def __init__(self, code: str, reason: str, position: int = -1, row: int = -1) -> None:
        super().__init__(code, reason, position, row)
        self.code = code
        self.reason = reason
        self.position = position
        self.row = row

    def __str__(self) -> str:
        place = "".join(f"[{at}]" for at in (self.row, self.position) if at >= 0)
        if self.code in ("pin_conflict", "limit_exceeded", "corrupt_state"):
            return self.reason
        if not place and self.code in ("bad_weight", "weight_out_of_range"):
            return f"the weight {self.reason}"
        return f"weights{place} {self.reason}"
