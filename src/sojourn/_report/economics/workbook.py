"""The workbook. Its results are formulas, which lead back through the ledger to the values of the states."""

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from sojourn._economics.accounts import Accounts
from sojourn._economics.evaluation import Evaluation, Findings, findings_of
from sojourn._economics.inputs import leaves
from sojourn._economics.ledger import ledger
from sojourn._files import FilePath
from sojourn._report.economics.input_table import input_table
from sojourn._tables.workbook import Formula, write_workbook
from sojourn._version import __version__

_GUIDE = {
    "Results": "At the point values. Formulas sum the ledger, so they follow any change to Values or Strategies.",
    "Inputs": "Each input by its place in the analysis. These cells are a record, and no formula reads them.",
    "Model": "The model of the disease, with any estimates.",
    "Values": "The cost and the utility of a year in each state, or of one move, in each setting.",
    "Strategies": "The price of a year on treatment, and what comes once.",
    "Trace": "The share of the cohort in each state, setting and phase of treatment.",
    "Ledger": "For each period: the amount (years, or moves), the same discounted, and its cost and QALYs.",
}


def write(evaluation: Evaluation, path: FilePath) -> None:
    findings = findings_of(evaluation)
    accounts = findings.run.accounts
    ledgers = [ledger(own) for own in accounts]
    last_rows = 1 + np.cumsum([0, *map(len, ledgers)])
    parts = [_ledger(own, ledgers[number], last_rows[number] + 1, number + 2) for number, own in enumerate(accounts)]
    sheets = {
        "About": _about(findings),
        "Results": _results(evaluation, last_rows),
        "Inputs": input_table(findings.run),
        "Model": _model(findings),
        "Values": _values(accounts[0]),
        "Strategies": _strategies(accounts),
        "Trace": _trace(evaluation),
        "Ledger": pd.concat(parts),
        "Breakdown": evaluation.breakdown(),
    }
    if findings.uncertainty is not None:
        sheets["Means"] = evaluation.table(probabilistic=True)
        sheets["Comparisons"] = evaluation.comparisons(probabilistic=True)
        sheets["Acceptability"] = evaluation.acceptability().merge(evaluation.value_of_information())
        sheets["Draws"] = _draws(evaluation)
    if len(tornado := evaluation.tornado()):
        sheets["Tornado"] = tornado
    if findings.run.scenarios:
        sheets["Scenarios"] = evaluation.scenarios()
    write_workbook(sheets, path)


def _about(findings: Findings) -> pd.DataFrame:
    rows = [("Description", line) for line in findings.descriptions]
    rows += [("Convention", line) for line in findings.conventions] + [("Caution", line) for line in findings.cautions]
    rows += _GUIDE.items()
    if findings.uncertainty is not None:
        rows.append(("Seed", str(findings.uncertainty.population.draws.seed)))
    return pd.DataFrame([*rows, ("Made with", f"Sojourn {__version__}")], columns=["subject", "note"])


def _model(findings: Findings) -> pd.DataFrame:
    source = findings.run.population.values
    keys = source.structure.model.model_dump(mode="json", exclude_defaults=True, exclude={"description", "cohort"})
    rows = [(".".join(path), own, np.nan) for path, own in leaves(keys)]
    if source.fit is not None:
        errors = np.linalg.norm(source.fit.covariance_factor, axis=1)
        undetermined = np.isin(source.structure.names, source.fit.record.undetermined)
        rows = [
            *zip(source.structure.names, source.estimates, np.where(undetermined, np.nan, errors), strict=True),
            *rows,
        ]
    return pd.DataFrame(rows, columns=["key", "value", "se"])


def _values(accounts: Accounts) -> pd.DataFrame:
    """Columns C and D are the totals."""
    names, settings, rewards = accounts.items.names, accounts.pathway.settings, accounts.rewards
    table = pd.DataFrame({"item": np.repeat(names, len(settings)), "setting": settings * len(names)})
    table = table.assign(cost=0.0, utility=0.0)
    for total, parts in (("cost", rewards.costs), ("utility", rewards.utilities)):
        first, last = (xl_col_to_name(table.shape[1] + own) for own in (0, len(parts) - 1))
        for name, values in parts.items():
            table[f"{total}: {name}"] = values.ravel()
        sums = np.sum(list(parts.values()), axis=0).ravel()
        table[total] = _cells([Formula(f"SUM({first}{row}:{last}{row})", own) for row, own in enumerate(sums, start=2)])
    return table


def _strategies(accounts: list[Accounts]) -> pd.DataFrame:
    rows = [
        (own.pathway.name, own.treatment_costs["price"][0, 0], *np.ravel(own.one_off) * [1, -1]) for own in accounts
    ]
    return pd.DataFrame(rows, columns=["strategy", "price", "one_off_cost", "one_off_harm"])


def _trace(evaluation: Evaluation) -> pd.DataFrame:
    trace = evaluation.trace()
    trace["where"] = [", ".join(filter(None, own)) for own in trace[["state", "setting", "treatment"]].to_numpy()]
    return trace.pivot_table("share", ["strategy", "year"], "where", "sum", 0.0, sort=False).reset_index()


def _ledger(accounts: Accounts, rows: pd.DataFrame, first_row: int, strategy_row: int) -> pd.DataFrame:
    """Columns J and K are the discounted amounts; L and M flags; N and O what treatment adds; P, Q and R totals."""
    names, settings, rewards = accounts.items.names, accounts.pathway.settings, accounts.rewards
    place = rows["item"].map(names.index).to_numpy() * len(settings) + rows["setting"].map(settings.index).to_numpy()
    cost, utility = (np.sum(list(own.values()), axis=0).ravel()[place] for own in (rewards.costs, rewards.utilities))
    rows = rows.astype({"is_state": int, "is_treated": int})
    price = accounts.treatment_costs["price"][0, 0]
    figures = {
        "life_years": ("K{0}*L{0}", rows["for_health"] * rows["is_state"]),
        "qalys": ("K{0}*(Values!D{1}-O{0})", rows["for_health"] * (utility - rows["disutility"])),
        "cost": (
            "J{0}*(Values!C{1}+M{0}*Strategies!B{2}+N{0})",
            rows["for_costs"] * (cost + rows["is_treated"] * price + rows["other_cost"]),
        ),
    }
    for name, (formula, values) in figures.items():
        cells = enumerate(zip(place, values, strict=True), start=first_row)
        rows[name] = _cells([Formula(formula.format(row, own + 2, strategy_row), value) for row, (own, value) in cells])
    rows.insert(0, "strategy", accounts.pathway.name)
    return rows.rename(columns={"for_costs": "discounted_for_costs", "for_health": "discounted_for_health"})


def _results(evaluation: Evaluation, last_rows: np.ndarray) -> pd.DataFrame:
    table, changes = evaluation.table(), evaluation.comparisons()
    threshold, rows = findings_of(evaluation).run.analysis.threshold, []
    for number, own in enumerate(table.to_dict("records")):
        row, first, last = number + 2, last_rows[number] + 1, last_rows[number + 1]
        cells = {
            "strategy": own["name"],
            "life_years": Formula(f"SUM(Ledger!P{first}:P{last})", own["life_years"]),
            "qalys": Formula(f"SUM(Ledger!Q{first}:Q{last})-Strategies!D{row}", own["qalys"]),
            "cost": Formula(f"SUM(Ledger!R{first}:R{last})+Strategies!C{row}", own["cost"]),
            "threshold": Formula("E2", threshold) if number else threshold,
            "net_benefit": Formula(f"E{row}*C{row}-D{row}", own["net_benefit"]),
        }
        if number:
            change = changes.iloc[number - 1]
            cells["qalys_gained"] = Formula(f"C{row}-C2", change["qalys"])
            cells["extra_cost"] = Formula(f"D{row}-D2", change["cost"])
            cells["icer"] = Formula(f'IF(ABS(G{row})<1E-10,"",H{row}/G{row})', change["icer"])
            cells["net_benefit_gained"] = Formula(f"F{row}-F2", change["net_benefit"])
        rows.append(cells)
    return pd.DataFrame(rows)


def _draws(evaluation: Evaluation) -> pd.DataFrame:
    """With one row for each."""
    draws, outcomes = evaluation.draws().set_index("draw"), ["life_years", "qalys", "cost"]
    by_strategy = [own[outcomes].add_prefix(f"{name}: ") for name, own in draws.groupby("strategy", sort=False)]
    inputs = draws.drop(columns=["strategy", *outcomes])[~draws.index.duplicated()]
    return pd.concat([*by_strategy, inputs], axis=1).reset_index()


def _cells(formulas: list[Formula]) -> np.ndarray:
    """pandas would take each for a row."""
    return np.fromiter(formulas, object, len(formulas))
