"""Puts the planner's sections in order."""

from dtsim.libraries.inventory.report import courses, curve, network, tables, totals
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.libraries.inventory.report.ledger import Ledger
from dtsim.report.answers.page import AnswerPage, Section
from dtsim.report.study import Study
from dtsim.support.garbage import no_collecting


@no_collecting()
def lead(study: Study) -> AnswerPage | None:
    if not groups_of(study, "stock") or not len(study.run.scenarios[0].replications):
        return None
    ledger = Ledger(study)
    sections = [
        Section("", totals.tables(study)),
        Section("The worst items", tables.worst_items(ledger)),
        Section("Echelons", tables.echelons(ledger)),
        Section("Facilities and fleets", tables.busy_pools(ledger)),
        Section("The network", network.blocks(ledger)),
        Section("Stock over time", courses.blocks(ledger)),
        Section("Cost against service", curve.blocks(study)),
    ]
    return AnswerPage("", "", totals.answer(study), sections)
