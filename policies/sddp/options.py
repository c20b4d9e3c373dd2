"""The options of `sddp`."""

from pydantic import Field

from spgym.toolkit.risk import Risk


class Options(Risk):
    outcomes: int | None = Field(None, ge=1, description="per period: 64 to 4,000, by the problem's size")
    iterations: int | None = Field(None, ge=1, description="the most passes: by default, `work` limits them")
    work: float | None = Field(
        None, gt=0, description="the most effort on passes, counted in about seconds: 60"
    )
    tolerance: float = Field(
        2e-4, ge=0, description="stop at this relative gap; the default loosens to 0.005 in a long fit"
    )
    cuts: int | None = Field(
        None, ge=2, description="the most kept per period: 400, or 4,000 in the long run"
    )
    shared: bool | None = Field(
        None, description="periods share their trial points: by default, wherever they are alike"
    )
    trust_region: bool | None = Field(
        None, description="stay near a tuned base-stock rule: by default, where that does better"
    )
    replications: int = Field(
        12,
        ge=0,
        description="draws for a statistical bound, or half by default if they agree; under 2 skips it",
    )
    confidence: float = Field(0.95, ge=0.5, lt=1, description="of a statistical bound")

    @property
    def most_work(self) -> float:
        """`work`, or by default a minute, which a user will wait for without having asked for more."""
        return self.work or 60.0

    @property
    def allowed_work(self) -> float:
        """`most_work`, unless `iterations` is the limit."""
        return self.most_work if self.iterations is None else float("inf")
