from kgraph.data.sources.files import read_file
from kgraph.data.sources.inquiry import Inquiry


def read_table(path, wanted=None, **options):
    """A file as an analysis reads it: the `wanted` columns, with notes and cautions in `attrs`."""
    inquiry = Inquiry(str(path), wanted, timed=wanted or (), **options)
    frame = read_file(inquiry)
    frame.attrs = {"notes": inquiry.notes, "cautions": inquiry.cautions, "labels": inquiry.codebook.values}
    return frame
