"""The metal that a recycling plan brings to the market."""

import numpy as np

from battopt.errors import InputError, unknowns, warn
from battopt.results.accounts import Accounts
from battopt.words import some, span, tonnes


def require_metal(metal: str | None) -> str:
    if metal is None:
        raise InputError('the market does not say which metal it is for; set its metal, as in metal = "Co"')
    return metal


def require_usd(currency: str) -> None:
    if currency != "USD":
        raise InputError(f"the market's prices are in {currency}, and a study's in USD; convert the market's figures")


def recycled_metal_t(result: Accounts, metal: str | None, years: range) -> list[float]:
    """By year, in what is recovered as a final product, whether that is then sold, stocked or made into cathode."""
    if not isinstance(result, Accounts):
        raise InputError(f"recycled metal comes from a solution or a rollout, not from {type(result).__name__}")
    chain, horizon, metal = result.chain, result.horizon, require_metal(metal)
    faults = unknowns("metal", [metal], chain.metals)
    if not set(years) & set(horizon.years):
        faults.append(f"the study covers {horizon.span}, and the market {span(years)}; give them years in common")
    if faults:
        raise InputError(*faults)
    content = {material.name: material.metal_content.get(metal, 0.0) for material in chain.materials}
    flows = result.flows[result.flows["year"].isin(years)]
    flows = flows.assign(metal_t=flows["mass_t"] * flows["item"].map(content).fillna(0.0))
    is_intermediate = flows["item"].isin(chain.intermediates)
    recovered_t = flows[(flows["flow"] == "recovered") & ~is_intermediate].groupby("year")["metal_t"].sum()
    unrefined = flows[(flows["flow"] == "sold") & is_intermediate & (flows["metal_t"] > 0)]

    warnings = []
    if lacking := [year for year in years if year not in horizon.years]:
        warnings.append(f"the study covers {horizon.span}, so the market gets no recycled metal in {span(lacking)}")
    if beyond := [year for year in horizon.years if year not in years]:
        warnings.append(f"the market covers {span(years)}, so what the study recycles in {span(beyond)} is not used")
    if len(unrefined):
        sold = f"{tonnes(unrefined['metal_t'].sum())} of {metal} are sold in {some(unrefined['item'].unique())}"
        warnings.append(f"{sold}, and do not count as recycled; add a fringe supplier if others refine them")
    elif not np.any(recovered_t):
        warnings.append(f"the plan recovers no {metal} in the market's years, so the market stays as it is")
    warn(warnings)
    return recovered_t.reindex(years, fill_value=0.0).tolist()
