"""Who meets whom among the groups, as a matrix over the study's own."""

import itertools

import numpy as np

from raysched.arrays import Floats
from raysched.data.cells import ages, names
from raysched.data.matrices import Contacts, read_contacts
from raysched.errors import InputError, listing, unknown
from raysched.progress import Note
from raysched.study.config.schema import ContactSettings
from raysched.study.places.groups import Groups

# The numbers of rows that a published matrix without labels has, and the width of its bands.
_USUAL_WIDTHS = {range(16, 22): 5, range(70, 122): 1}


def build_contacts(settings: ContactSettings, groups: Groups, people: Floats, note: Note) -> Floats:
    """Row g has one person's daily contacts with each group. `people` are by group."""
    if settings.path:
        given = read_contacts(settings, groups.names, note)
    elif settings.matrix:
        given = _written_out(settings)
    else:
        note("there are no `contacts`, so everybody meets the groups in proportion to their sizes")
        return np.tile(people / people.sum(), (len(people), 1))
    labels = given.labels or _assumed_labels(len(given.matrix), groups, note)
    found = np.array(names.positions(groups.names, labels))
    if (found >= 0).all():
        if len(labels) > len(found):
            others = [x for at, x in enumerate(labels) if at not in found]
            note(
                f"contacts: those with {listing(others)} are left out, as the study is without them"
            )
        return given.matrix[np.ix_(found, found)]
    bands = ages.bands_of(labels)
    if groups.by_year is None or not all(bands):
        missing = groups.names[int(found.argmin())]
        raise InputError(f"the matrix lacks a group: {unknown('label', missing, labels)}")
    return _regrouped(Contacts(labels, given.matrix), groups, note)


def _written_out(settings: ContactSettings) -> Contacts:
    labels = list(settings.matrix)
    matrix = np.zeros((len(labels), len(labels)))
    for row, contacts in zip(matrix, settings.matrix.values(), strict=True):
        for name, column in zip(contacts, names.positions(list(contacts), labels), strict=True):
            if column < 0:
                raise InputError(f"each group needs a row: {unknown('group', name, labels)}")
            row[column] = contacts[name]
    return Contacts(labels, matrix.T if settings.rows == "destination" else matrix)


def _assumed_labels(size: int, groups: Groups, note: Note) -> list[str]:
    width = next((width for sizes, width in _USUAL_WIDTHS.items() if size in sizes), None)
    if size == len(groups.names):
        labels = list(groups.names)
    elif width and groups.by_year is not None:
        lows = range(0, size * width, width)
        labels = [f"{low}-{low + width - 1}" if width > 1 else str(low) for low in lows]
        labels[-1] = f"{lows[-1]}+"
    else:
        raise InputError(
            f"this matrix has no labels, and {size} rows for the study's {len(groups.names)} "
            "groups. Name its rows in order under `labels`."
        )
    shown = labels if size < 6 else [*labels[:2], "...", labels[-1]]
    note(
        f"contacts: the matrix has no labels, so its rows are taken as {listing(shown)}; see `labels`"
    )
    return labels


def _regrouped(given: Contacts, groups: Groups, note: Note) -> Floats:
    """A contact matrix over the study's own age bands.

    A band's members all have its contacts, and those with a band fall evenly on its members.
    """
    source, target, by_age = groups.on_one_scale(given.labels)
    groups.partition(given.labels)
    end = int(np.flatnonzero(source.any(axis=0))[-1]) + 1
    if by_age[end:].any():
        oldest = int(source[:, end - 1].argmax())
        source[oldest, end:] = 1
        note(f"contacts: older people are taken to have the contacts of {given.labels[oldest]}")
    shared = (source * by_age) @ target.T  # people (bands of the matrix, groups)
    for name in itertools.compress(groups.names, shared.sum(axis=0) < 0.999 * target @ by_age):
        raise InputError(f"the matrix lacks some of the ages {name}.")
    if regrouping := groups.describe_regrouping(given.labels, groups.cover(given.labels)):
        note(f"contacts: {regrouping}, by the study's populations")
    met = shared / np.maximum(source @ by_age, 1e-300)[:, None]
    return (shared / shared.sum(axis=0)).T @ given.matrix @ met
