"""No reproduction gives a verdict that a plainly wrong method would get too."""

import pytest

from spgym.experiments import Mode
from spgym.experiments.catalogue import reproductions


@pytest.mark.full
@pytest.mark.parametrize("source", reproductions(), ids=lambda source: source.name)
def test_every_judged_row_has_a_named_control(source):
    for table in source.run(Mode(quick=True, jobs=1)).tables:
        judged = [row for row in table.rows if row.verdict]
        assert [row.label for row in judged if row.control is None] == [], table.title
        assert table.control or not judged, table.title
