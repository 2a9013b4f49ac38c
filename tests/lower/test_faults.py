"""Every run-time fault is the same located error on both engines. One model holds them all, to compile once."""

import pytest

import dtsim

# The action, and what its error says.
FAULTS = [
    ("i = big + 1", "integer overflow"),
    ("i = -big - 2", "integer overflow"),
    ("i = big * 2", "integer overflow"),
    ("i = -(-big - 1)", "integer overflow"),
    ("i = Abs(-big - 1)", "integer overflow"),
    ("i = (-big - 1) div (i - 1)", "integer overflow"),
    ("i = big; i += 1", "integer overflow"),
    ("i = Sum([big, 1], true, it)", "integer overflow"),
    ("i = Round(1e19)", "1e\\+19 does not fit"),
    ("i = Floor(-Infinity)", "-Infinity does not fit"),
    ("i = 1 div i", "division by zero"),
    ("i = 1 % i", "division by zero"),
    ("r = 1 / r", "division by zero"),
    ("r = 1.5 % r", "division by zero"),
    ("r = r ^ -1", "division by zero"),
    ("r = Infinity - Infinity", "not a number"),
    ("r = r * Infinity", "not a number"),
    ("r = Infinity / Infinity", "Infinity / Infinity is not a number"),
    ("r = Infinity % 2", "not a number"),
    ("r = (-8) ^ 0.5", "-8 \\^ 0.5 is not a number"),
    ("r = Sqrt(-1)", "Sqrt\\(-1\\) is not a number"),
    ("r = Log(-1)", "Log\\(-1\\)"),
    ("r = Sin(Infinity)", "Sin\\(Infinity\\)"),
    ("record(total, Infinity); record(total, -Infinity)", "not a number"),
    ("i = items[2]", "index 2 is out of range: the size of the list is 2"),
    ("items[-1] = 1", "index -1 is out of range"),
    ("removeAt(items, 2)", "index 2"),
    ("insert(items, 3, 1)", "index 3"),
    ("i = nobody.n", "cannot read 'n': the reference is none"),
    ("i = gone.n", "cannot read 'n': the instance has been removed"),
    ("i = gone.twice()", "cannot read 'twice'.*removed"),
    ('log("name", Name(gone))', "cannot read the name"),
    ("useLate(create(b { n = 5 }).own)", None),
    ("let any: instance = self; nobody = any", "a is not of the kind 'b'"),
    ("let all: list of instance = [self]; let some: list of b = all", "not of the kind 'b'"),
    ("i = TheOne(items, false)", "TheOne found nothing"),
    ("i = Best(items, false, it)", "Best found nothing"),
    ("r = Average(items, false, it)", "Average found nothing"),
    ("addEvent(GO {}, -1e-300, self)", "delay -1e-300 is negative"),
    ("addEventAt(GO {}, 0.5, self)", "time 0.5 is in the past"),
    ("addEvent(QUIT {}, 1, nobody)", "target of QUIT is none"),
    ("send(QUIT {}, nobody)", "target of QUIT is none"),
    ("create(b { n = 1 }); create(b { n = 1 })", 'b\\[1\\] already has the key "1"'),
    (
        'check(i > 0, "too {few}", i, items, self, "x")',
        'too {few} \\(i = 0, items = \\[1, 2\\], self = a, "x" = "x"\\)',
    ),
    ("r = RandomExp(-1)", "RandomExp cannot take a negative mean \\(mean = -1\\)"),
    ("r = Random(2, 1)", "low <= high"),
    ("r = Random(0, Infinity)", "finite"),
    ("i = RandomInt(2, 1)", "low <= high"),
    ("let c = Chance(1.5)", "between 0 and 1"),
    ("r = RandomNorm(0, -1)", "sd = -1"),
    ("i = RandomPoisson(-1)", "mean = -1"),
    ("i = RandomPoisson(Infinity)", "mean = Infinity"),
    ("i = RandomBinomial(-1, 0.5)", "n = -1"),
    ("i = RandomNegBinomial(1, 0)", "p = 0"),
    ("i = RandomGeometric(0)", "p = 0"),
    ("i = RandomGeometric(1e-300)", "does not fit"),
    ("r = RandomGamma(0, 1)", "shape = 0"),
    ("r = RandomBeta(1, -1)", "b = -1"),
    ("r = RandomLogNorm(0, 1)", "mean = 0"),
    ("r = RandomWeibull(1, 0)", "scale = 0"),
    ("r = RandomTriangular(0, 2, 1)", "mode = 2"),
    ("r = RandomGumbel(0, -1)", "scale = -1"),
    ("i = RandomIndex([1, -1])", "negative weight"),
    ("i = RandomIndex([])", "above zero"),
    ("] choose { -1: { } 2: { } } [", "weight must be finite and not negative"),
    ("] choose { 0: { } } [", "above zero"),
    ("] while (true) { [ append(items, 1) ] } [", "list is too long: the limit is 500"),
    ("] while (true) { [ addEvent(GO {}, 1, self) ] } [", "too many pending events: the limit is 300"),
    ("] while (true) { [ i += 1; create(b { n = i }) ] } [", "too many instances: the limit is 200"),
    ("addEvent(GO {}, 0, self)", "GO continues a chain of more than 100 zero-delay"),
    ("addEvent(GO {}, 1e-300, self)", "zero-delay"),
    ("send(GO {}, self)", "depth limit of 10000"),
    ("send(GO {})", "depth limit"),
    ("i = endless(1)", None),
    ("addEvent(GO {}, 1, self)", None),
]
ELSEWHERE = {
    "useLate(create(b { n = 5 }).own)": ("a.kind", 6, "cannot read the stream"),
    "i = endless(1)": ("a.kind", 5, "depth limit"),
    "addEvent(GO {}, 1, self)": ("a.world", 1, "not stopped after the limit of 20000 events"),
}
HEAD = """\
Kind a {
  Attributes { which: integer; i: integer; r: real; big: integer = 9223372036854775807
               items: list of integer = [1, 2]; nobody: b; gone: b }
  Events { event GO {} event QUIT {} }  Statistics { total: sum }
  Functions { function endless(n: integer): integer = endless(n + 1) + 1
              procedure useLate(source: stream) { [ send(QUIT {}); r = Random(source) ] } }
  Behavior {
    on START { [ gone = create(b { n = -1 }); send(QUIT {}, gone); addEvent(GO {}, 1, self) ] }
    on GO { ask (which) {
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    branches = "".join(f"{number}: {{ [ {action} ] }}\n" for number, (action, _) in enumerate(FAULTS))
    (folder / "a.kind").write_text(HEAD + branches + "} } } }")
    (folder / "b.kind").write_text(
        "Kind b { Attributes { n: integer; own: stream } Key { n } Functions { function twice(): integer = 2 * n }"
        " Behavior { on QUIT { [ remove() ] } } }"
    )
    (folder / "a.world").write_text(
        'World { Parameters { which: integer } "a.kind": 1 instance with { which = which } }'
    )
    limits = "maxListLength = 500 maxPending = 300 maxInstances = 200 maxChain = 100 maxEvents = 20000"
    (folder / "a.environment").write_text(f"Environment {{ {limits} }}")
    return dtsim.load(folder / "a.world"), folder / "a.environment"


@pytest.mark.parametrize("which", range(len(FAULTS)), ids=[action for action, _ in FAULTS])
def test_fault(model, which):
    action, words = FAULTS[which]
    file, line, words = ELSEWHERE.get(action, ("a.kind", HEAD.count("\n") + 1 + which, words))
    errors = []
    for engine in ("native", "interpreter"):
        with pytest.raises(dtsim.ModelError, match=f"{file}:{line}:\\d+: error: [^\n]*{words}") as caught:
            model[0].run(model[1], parameters={"which": which}, engine=engine)
        errors.append(str(caught.value))
    assert errors[0] == errors[1]


def test_a_fault_says_who_when_and_how_to_replay_it(project, engine):
    project.write(
        {
            "a.kind": """
                Kind a {
                  Attributes { q: integer } Events { event GO {} }
                  Behavior { on GO { [ check(q > 0 or Chance(0.9), "Q must be positive", q) ] } }
                }""",
            "rows.csv": "name,q\nLeeds,1\n\nYork,0\n",
            "my a.world": 'World { Parameters { p: real } "a.kind": instances from "rows.csv" as stores at (2.5) { [ send(GO {}) ] } Outputs { given = p } }',
            "a.environment": "Environment { replications = 200  Scenarios { lean { } } }",
        }
    )
    done = project.dtsim("run", "my a.world", "a.environment", "--seed", 3, "--set", "p=1", "--engine", engine)
    assert done.exit_code == 1
    lines = done.stderr.splitlines()
    replication = lines[3].rpartition(" ")[2]
    arguments = [
        "my a.world",
        "a.environment",
        "--seed",
        "3",
        "--set",
        "p=1",
        "--scenario",
        "lean",
        "--only",
        replication,
    ]
    assert lines[:6] == [
        "a.kind:3:24: error: Q must be positive (q = 0)",
        '    Behavior { on GO { [ check(q > 0 or Chance(0.9), "Q must be positive", q) ] } }',
        " " * 25 + "^" * 52,
        f"note: in stores[York], handling GO, at time 2.5, scenario lean, replication {replication}",
        "note: rows.csv:4: stores[York] comes from row 4 of this table",
        "note: to replay it: dtsim run 'my a.world' " + " ".join(arguments[1:]),
    ]
    assert project.dtsim("run", *arguments, "--engine", engine).stderr.splitlines()[:6] == lines[:6]


@pytest.mark.parametrize(
    ("world", "words"),
    [
        ('Parameters { n: integer = -1 } "a.kind": n instances', "cannot be negative"),
        ('"a.kind": 1000000000000 instances', "too many instances"),
        ('"a.kind": 2 instances with { x = a[2].x }', "index 2 is out of range.*\n(.*\n)*note: in a\\[0\\]"),
        ('"a.kind": instances from "rows.csv" with { x = a["q"].x }', 'no instance named "q"'),
        ('"a.kind": instances from "rows.csv" Outputs { y = a["q"].x }', 'no instance named "q"'),
        ('"a.kind": 1 instance at (-1) { }', "in the past"),
        ('"a.kind": 1 instance Outputs { y = 1 / a.x }', "division by zero"),
    ],
)
def test_a_fault_of_the_world(project, engine, world, words):
    project.write(
        {"a.kind": "Kind a { Attributes { x: real } }", "rows.csv": "name\np", "a.world": f"World {{ {world} }}"}
    )
    with pytest.raises(dtsim.ModelError, match=f"a.world:1:\\d+: error: [^\n]*{words}"):
        dtsim.load("a.world").run(engine=engine)
