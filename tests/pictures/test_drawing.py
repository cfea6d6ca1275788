"""A picture shows every node and arrow, clear of each other, with names as text."""

import random
import subprocess
import sys
from itertools import combinations
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from kgraph.errors import LimitError, SpecError
from kgraph.pictures.boxes import boxes
from kgraph.pictures.graphs import draw_model, model_svg
from kgraph.pictures.painting import Picture
from kgraph.spec import ATE, Covariate, Model, Outcome, Treatment

EDGES = [("u", "d"), ("u", "y"), ("d", "y")]
RED = "#d11f1f"


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def random_model(seed, placed):
    rng = random.Random(seed)
    spots = rng.sample([(x, y) for x in range(5) for y in range(4)], 10)
    return Model(
        {3: Treatment, 9: Outcome}.get(i, Covariate)(
            f"node {i}" + "x" * i,
            [f"node {j}" + "x" * j for j in range(i) if rng.random() < 0.3],
            attributes={"pos": "{},{}".format(*spots[i])} if placed else {},
        )
        for i in range(10)
    )


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_arrows_join_their_boxes_and_cross_no_other(seed, placed):
    model = random_model(seed, placed)
    picture = Picture(model, boxes(model, ()), ())
    centres, sizes = picture.layout.centres, picture.sizes

    def within(points, centre, size):
        return (abs((points - centre).real) < size.real / 2) & (abs((points - centre).imag) < size.imag / 2)

    assert {(a.names[0], b.names[0]) for a, b in picture.layout.curves} == set(model.graph.edges)
    assert not any(within(centres[a], centres[b], sizes[a] + sizes[b]) for a, b in combinations(centres, 2))
    for (a, b), curve in picture.layout.curves.items():
        assert within(curve[0], centres[a], sizes[a] + 8 + 8j)
        assert within(curve[-1], centres[b], sizes[b] + 8 + 8j)
        assert not any(within(curve, centres[box], sizes[box]).any() for box in centres.keys() - {a, b})


def test_the_positions_of_a_file_are_followed():
    model = Model([Treatment("d", attributes={"pos": "1,1"}), Outcome("y", "d", attributes={"pos": "0,0"})])
    treatment, outcome = Picture(model, boxes(model, ()), ()).layout.centres.values()
    assert treatment.real > outcome.real
    assert treatment.imag < outcome.imag


def test_fifty_baseline_columns_share_a_box_that_names_each():
    columns = [f"x{i}" for i in range(50)]
    model = Model.from_roles("d", "y", columns, ["m1", "m2"])
    assert len(boxes(model, ())) == 5
    assert set(columns) < set(" ".join(texts(model_svg(model))).replace(",", "").split())


def test_names_stay_text():
    names = ["$\\oops$", "<script>x</script>", "a & b", "体重"]
    svg = model_svg(Model.from_edges([(name, names[0]) for name in names[1:]], names[1], names[0]))
    assert svg.startswith("<svg")
    assert set(names) | {"treatment", "outcome", "covariate"} == set(texts(svg))


def test_the_open_path_is_marked_only_on_failure():
    measured = Model.from_edges(EDGES, "d", "y")
    assert RED not in model_svg(measured)
    assert "Not identified. Open path: d ← u → y" in texts(model_svg(measured, ATE(adjust=[])))
    ax = Figure().add_subplot()
    assert draw_model(Model.from_edges(EDGES, "d", "y", latent="u"), ax=ax) is ax
    assert [line.get_color() == RED for line in ax.lines] == [True, True, False]


def test_files_are_drawn_without_pyplot_and_importing_loads_no_matplotlib(tmp_path):
    script = (
        "import sys; from kgraph.pictures.graphs import draw_model; from kgraph.spec import Model\n"
        "assert 'matplotlib' not in sys.modules\n"
        "for end in ('png', 'PDF', 'svg'): draw_model(Model.from_roles('d', 'y'), f'{sys.argv[1]}/g.{end}')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert {path.read_bytes()[:4] for path in tmp_path.iterdir()} == {b"\x89PNG", b"%PDF", b"<?xm"}


def test_what_cannot_be_drawn(tmp_path):
    chain = Model.from_edges([(f"n{i}", f"n{i + 1}") for i in range(300)], "n0", "n300")
    assert "too large to draw" in texts(model_svg(chain))[0]
    with pytest.raises(LimitError, match="to_dot"):
        draw_model(chain, tmp_path / "g.svg")
    with pytest.raises(SpecError, match=r"\.svg, \.png or \.pdf"):
        draw_model(chain, tmp_path / "g.docx")
