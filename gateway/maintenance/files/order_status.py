"""What the status of a work order means for its window."""

import re
from collections.abc import Iterable

from gateway.connections.store.records import Status
from gateway.maintenance.files.titles import words_of

# A whole cell, in plain words or as Maximo's code.
_WORDS = {
    Status.INVALID: "invalid",
    Status.CANCELLED: "cancelled canceled cancel rejected deleted withdrawn can storniert "
    "abgebrochen abgesagt geloscht",
    Status.DONE: "done complete completed closed finished technicallycompleted comp close "
    "histedit erledigt abgeschlossen technischabgeschlossen",
    Status.PLANNED: "planned preparing ready active atrisk open new created approved released "
    "scheduled confirmed tentative pending inprogress wappr appr wsch wmatl wpcond inprg "
    "waitingonapproval waitingforapproval waitingtobescheduled waitingonmaterial "
    "waitingformaterial waitingonplantcond waitingonplantcondition geplant offen freigegeben",
}
# SAP's system status is a list of these, in English or German. An order that is confirmed (CNF)
# stays open until it is technically complete: only that says that the crew is off the equipment.
_SAP_CODES = {
    Status.CANCELLED: "dlfl dlt ncmp lovm loevm lokz loekz nabg",
    Status.DONE: "teco clsd tabg abgs",
    Status.PLANNED: "crtd rel prel cnf pcnf prc setc nmat manc macm mspt gmps prt pprt ntup estc "
    "cser jbfi jipr dspt canc budg orsp mobi opgn erof frei tfre ruck rueck truc vokl abrv kkmp "
    "nmvp mabs fmat wabe druc tdru ntak",
}
_BY_WORD, _BY_CODE = (
    {word: status for status, words in table.items() for word in words.split()}
    for table in (_WORDS, _SAP_CODES)
)


def read_status(cells: Iterable[str]) -> tuple[Status, list[str]]:
    """The most final status that a row's cells give, and what in them is unknown."""
    found, unknown = {Status.PLANNED}, []
    for cell in filter(None, cells):
        codes = {code: "".join(words_of(code)) for code in re.findall(r"\w+", cell)}
        strange = [code for code, plain in codes.items() if plain not in _BY_CODE]
        if status := _BY_WORD.get("".join(words_of(cell))):
            found.add(status)
        elif not strange or (cell.isupper() and len(strange) < len(codes)):
            found.update(_BY_CODE.get(plain, Status.PLANNED) for plain in codes.values())
            unknown += strange
        else:
            unknown.append(cell)
    return min(found, key=list(_WORDS).index), unknown
