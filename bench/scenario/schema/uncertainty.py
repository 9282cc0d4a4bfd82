"""The `[uncertainty]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from bench.scenario.schema.section import Section

_MAX_DRAWS = 10**10


def check_draws(draws: int) -> int:
    if draws != 0 and not 2 <= draws <= _MAX_DRAWS:
        raise ValueError(f"must be from 2 to {_MAX_DRAWS:,}, or 0 for the linear result alone, got {draws}")
    return draws


class Uncertainty(Section):
    """How `coilbench uncertainty` works."""

    draws: Annotated[int, Field(strict=True), AfterValidator(check_draws)] = Field(
        10_000, description="Monte Carlo draws, each a simulated and fitted measurement. 0: linear only."
    )
