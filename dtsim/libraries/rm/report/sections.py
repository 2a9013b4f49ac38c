"""Puts the revenue manager's sections in order."""

from dtsim.libraries.rm.report import curves, earnings, openings, usage
from dtsim.libraries.rm.report.book import LIBRARY, Book
from dtsim.report.answers.page import AnswerPage, Section
from dtsim.report.study import Study
from dtsim.support.garbage import no_collecting


@no_collecting()
def lead(study: Study) -> AnswerPage | None:
    if not study.groups_of(LIBRARY, "resource") or not (book := Book(study)).ranked:
        return None
    sections = [
        Section("", earnings.against_the_bound(book)),
        Section("Remarks", earnings.remarks(book)),
        Section("Firms", earnings.firms(book)),
        Section("Revenue by departure", curves.by_departure(book)),
        Section("Load and lost customers", usage.in_all(book)),
        Section("Each resource", usage.by_resource(book)),
        Section("Booking curves", curves.bookings(book)),
        Section("Limits and prices at the start", openings.blocks(book)),
    ]
    return AnswerPage("", "", earnings.answer(book), sections)
