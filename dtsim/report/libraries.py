"""What the libraries that a model uses have to say first. The report knows none of them by name.

A library's package may have a `report`, whose `lead` takes a Study and gives an AnswerPage, or None.
"""

from dtsim.report.answers.page import AnswerPage
from dtsim.report.study import Study
from dtsim.support.resources import of_library


def leads(study: Study) -> list[AnswerPage]:
    used = sorted({kind.library for kind in study.world.kinds if kind.library})
    pages = (lead(study) for library in used if (lead := of_library(library, "report", "lead")))
    return [page for page in pages if page]
