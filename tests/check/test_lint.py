"""Models that are legal but wrong get one warning, and the sound ones that look like them get none."""

import re

import pytest

QUICKLY = "--engine", "interpreter"
SEVERAL = '"a.kind": 3 instances'


def told(project, kind, world=SEVERAL, files=None, run=None):
    """The warnings, less their excerpts. With `run`, the arguments of a run in place of a check."""
    project.write({"a.kind": f"Kind a {{ {kind} }}", "a.world": f"World {{ {world} }}", **(files or {})})
    names = ["a.world", *(name for name in files or () if name.endswith(".environment"))]
    done = project.dtsim("check", *names) if run is None else project.dtsim("run", *names, *QUICKLY, *run)
    assert done.exit_code == 0, done.stderr
    return re.sub(r"(?m)^  .*\n", "", done.stderr).split(": warning: ")[1:]


def assert_says(warnings, words):
    assert len(warnings) == bool(words), warnings
    assert all(words in each for each in warnings), warnings


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ("n = HowMany(a, Abs(it.x - x) < 2)", "self.x"),
        ("n = HowMany(a, x == x)", "self.x"),
        ("n = HowMany(a, it.x > it.x)", "self.x"),
        ("n = HowMany(a, it.f() > f())", "self.f"),
        ("n = HowMany(a, it.x > x + 1)", "self.x"),
        ("n = HowMany(a, x - 1 < x)", "self.x"),
        ("n = HowMany(a, it.x < 0.9 * x)", "self.x"),
        ("n = HowMany(a, it.x / x > 1)", "self.x"),
        ("n = HowMany(a, it != it)", "'self'"),
        ("n = HowMany(a, gap(it) < 2)", "self.gap"),
        ("n = HowMany(a, it.from(x) < 2)", "self.x"),
        ("n = HowMany(a, Exists(a, it.x > x))", "self.x"),
        ("sortBy(all, Abs(x - it.x))", "self.x"),
        ("n = HowMany(a, Abs(it.x - self.x) < 2)", None),
        ("n = HowMany(a, it.x > 0 and x < 5)", None),
        ("n = HowMany(a, it.x > n)", None),
        ("n = HowMany(a, x * x - x > 1)", None),
        ("n = HowMany(a, it.luck() > it.luck())", None),
        ("n = HowMany(a, self.gap(it) < 2)", None),
        ("let x = 1; n = HowMany(a, it.x > x)", None),
        ("n = Sum(all, true, x) - x", None),
    ],
)
def test_a_candidate_compared_with_itself(project, action, words):
    kind = f"""Attributes {{ x: integer = Index(); n: integer; all: list of a }} Behavior {{ on START {{ [ {action} ] }} }}
        Functions {{ function f(): integer = x  function luck(): real = Random()
          function gap(other: a): integer = other.x - x  function from(y: integer): integer = y - x }}"""
    assert_says(told(project, kind), words)


def test_a_bare_name_that_two_kinds_have_is_warned_of_once(project):
    kind = "Attributes { x: integer } Behavior { on START { [ x = HowMany(b, it.x > x) ] } }"
    assert_says(told(project, kind, files={"b.kind": "Kind b { Attributes { x: integer } }"}), "self.x")


TIMER = """Attributes {{ n: integer; done: boolean; up: boolean = true; leads: boolean = Index() == 0 }}
    Events {{ event T {{}} event U {{}} }} Functions {{ procedure again() {{ [ addEvent(T {{}}, 1) ] }} }}
    Behavior {{ on START {{ [ addEvent(T {{}}, 1, self) ] }} on T {{ {} }} on U {{ {} }} }}"""


@pytest.mark.parametrize(
    ("on_t", "on_u", "is_warned"),
    [
        ("[ addEvent(T {}, 1) ]", "", True),
        ("[ addEvent(T {}, RandomExp(1)) ]", "", True),
        ("[ addEventAt(T {}, Now() + 1) ]", "", True),
        ("[ again() ]", "", True),
        ("[ addEvent(U {}, 1, self) ]", "[ again() ]", True),
        ("[ addEvent(U {}, 1, self) ]", "[ send(T {}) ]", True),
        ("ask (n < 5) { yes: { [ n += 1; again() ] } }", "", True),
        ("ask (up) { yes: { [ again() ] } }", "[ up = false ]", True),
        ("[ addEvent(T {}, 1, self); addEvent(U {}, 1) ]", "[ n += 1 ]", False),
        ("ask (Index() == 0) { yes: { [ again() ] } }", "", False),
        ("ask (leads) { yes: { [ again() ] } }", "", False),
        ("ask (event.sender != self) { yes: { [ return ] } } [ again() ]", "", False),
        ("ask (not done) { yes: { [ done = true; again() ] } }", "", False),
        ("[ cancelEvents(T); addEvent(T {}, 1) ]", "", False),
        ("ask (Chance(0.1)) { yes: { [ addEvent(U {}, 1, self) ] } }", "[ send(T {}) ]", False),
    ],
)
def test_a_timer_that_broadcasts_itself(project, on_t, on_u, is_warned):
    assert_says(told(project, TIMER.format(on_t, on_u)), "add ', self'" * is_warned)


@pytest.mark.parametrize(
    ("world", "is_warned"),
    [
        ('"a.kind": 1 instance', False),
        ('Parameters { n: integer = 1 } "a.kind": n instances', False),
        ('Parameters { n: integer = 1 } "a.kind": n + 1 instances', True),
        ('"a.kind": instances from "one.csv"', False),
        ('"a.kind": instances from "two.csv"', True),
        ('"a.kind": 1 instance "child.kind": 1 instance', True),
        ('"a.kind": 1 instance "quiet.kind": 5 instances', False),
        ("at (1) { [ create(a {}) ] }", False),
        ('"a.kind": 1 instance at (1) { [ create(a {}) ] }', True),
        ("at (1) { for (i in 1 .. 2) { [ create(a {}) ] } }", True),
    ],
)
def test_a_timer_is_a_trap_only_with_several_instances(project, world, is_warned):
    files = {"one.csv": "name\nx\n", "two.csv": "name\nx\ny\n", "child.kind": 'Kind child extends "a.kind" {}'}
    files["quiet.kind"] = 'Kind quiet extends "a.kind" { Behavior { on T { } } }'
    assert_says(told(project, TIMER.format("[ again() ]", ""), world, files), "add ', self'" * is_warned)


COUNTS = "[ n = HowMany(a, true) ]"


@pytest.mark.parametrize(
    ("leaving", "hearing", "is_warned"),
    [
        ("[ remove(); send(GONE {}) ]", COUNTS, True),
        ("[ leave(); tell() ]", COUNTS, True),
        ("ask (n > 0) { yes: { [ remove() ] } } [ send(GONE {}, other) ]", COUNTS, True),
        ("for (i in 1 .. 2) { [ tell(); remove() ] }", COUNTS, True),
        ("ask (n > 0) { yes: { [ remove() ] } } ask (n > 0) { yes: { [ tell() ] } }", COUNTS, True),
        ("[ remove(); tell() ]", "[ send(COUNT {}, self) ]", True),
        ("[ remove(); tell() ]", "ask (Alive(other)) { yes: { [ n += 1 ] } }", True),
        ("[ remove(); tell() ]", "for (each in a) { [ n += 1 ] }", True),
        ("[ remove(); tell() ]", "[ n += 1 ]", False),
        ("[ remove(); tell() ]", "[ addEvent(COUNT {}, 0, self) ]", False),
        ("[ remove(); tell() ]", "[ n = HowMany(a, it != event.sender) ]", False),
        ("[ remove(); tell() ]", "[ n = HowMany(a, true) - 1 ]", False),
        ("[ here = false; remove(); tell() ]", "[ n = HowMany(a, here) ]", False),
        ("[ remove(); addEvent(GONE {}, 0) ]", COUNTS, False),
        ("[ tell(); remove() ]", COUNTS, False),
        ("ask (n > 0) { yes: { [ remove() ] } no: { [ tell() ] } }", COUNTS, False),
        ("ask (n > 0) { yes: { [ remove(); return ] } } [ tell() ]", COUNTS, False),
        ("ask (n > 0) { yes: { [ remove() ] } } ask (n <= 0) { yes: { [ tell() ] } }", COUNTS, False),
    ],
)
def test_a_send_after_remove(project, leaving, hearing, is_warned):
    kind = f"""Attributes {{ n: integer; here: boolean = true; other: a }} Events {{ event GONE {{}} event COUNT {{}} }}
        Functions {{ procedure leave() {{ [ remove() ] }} procedure tell() {{ [ send(GONE {{}}) ] }} }}
        Behavior {{ on START {{ {leaving} }} on GONE {{ {hearing} }} on COUNT {{ {COUNTS} }} }}"""
    assert_says(told(project, kind), "with addEvent(" * is_warned)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ('ask (state == "i") { }', 'did you mean "I"?'),
        ('ask ("R" != state) { }', 'only ever "I" or "S"'),
        ('ask (state) { "S": { } "i": { } }', 'did you mean "I"?'),
        ('ask (Contains(seen, "rde")) { }', 'only ever "red"'),
        ('ask (Contains(["S", "i"], state)) { }', 'did you mean "I"?'),
        ('ask (Exists(seen, it == "Red")) { }', 'did you mean "red"?'),
        ('ask (Find(a, "frist") == none) { }', 'did you mean "first"?'),
        ('ask (mood() == "Glad") { }', 'did you mean "glad"?'),
        ('ask (is("i")) { }', '"i"'),
        ('ask (is("I")) { }', None),
        ('ask (state == "I" or state == "") { }', None),
        ('[ send(E { what = "R" }, self) ] ask (state == "R") { }', None),
        ('[ state = mood() ] ask (state == "sad") { }', None),
        ('[ state = outside() ] ask (state == "i") { }', None),
        ('[ create(a { state = "R" }) ] ask (state == "R") { }', None),
        ('for (each in seen) { [ state = each ] } ask (state == "red") { }', None),
    ],
)
def test_a_text_that_is_never_given(project, step, words):
    kind = f"""Attributes {{ id: text = "first"; state: text = "S"; seen: list of text }} Key {{ id }}
        Events {{ event E {{ what: text }} }}
        Functions {{ function mood(): text = If(Now() > 1, "glad", "sad")  external function outside(): text
          function is(wanted: text): boolean = state == wanted }}
        Behavior {{ on START {{ [ state = "I"; append(seen, "red") ] {step} }} on E {{ [ state = event.what ] }} }}"""
    assert_says(told(project, kind), words)


@pytest.mark.parametrize(
    ("cells", "words"),
    [("gold sliver", '"sliver"'), ("Gold silver", '"Gold"'), ("gold silver", None), ("gold tin", None)],
)
def test_texts_from_a_table(project, cells, words):
    kind = 'Attributes { tier: text } Behavior { on START { ask (tier) { "gold": { } "silver": { } } } }'
    table = {"t.csv": "\n".join(["tier", *cells.split()])}
    assert_says(told(project, kind, '"a.kind": instances from "t.csv"', table), words)


@pytest.mark.parametrize(("value", "words"), [("fifo", None), ("lifo", None), ("LIFO", '"LIFO"'), ("lfio", '"lfio"')])
def test_texts_from_a_parameter(project, value, words):
    kind = 'Attributes { rule: text } Behavior { on START { ask (rule == "lifo") { } } }'
    world = 'Parameters { rule: text = "fifo" } "a.kind": 1 instance with { rule = rule }'
    assert_says(told(project, kind, world, run=["--set", f"rule={value}"]), words)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ('"tea", 2', None),
        ('"rum", 2', None),
        ('"Tea", 2', 'did you mean "tea"?'),
        ('"tea", 3', "no replication had a.sales with week = 3"),
        ("wanted, 2", "no replication had a.sales with drink = gin"),
    ],
)
def test_a_key_that_an_output_reads(project, key, words):
    kind = """Attributes { drink: text = "tea"; week: integer = 2 } Statistics { sales: count by drink, week }
        Behavior { on START { [ record(sales); drink = "rum" ] } }"""
    world = f'Parameters {{ wanted: text = "gin" }} {SEVERAL} Outputs {{ sold = a.sales[{key}] }}'
    assert_says(told(project, kind, world, run=[]), words)


@pytest.mark.parametrize("form", ["count", "final of 1"])
@pytest.mark.parametrize(("made", "words"), [("Leeds", "pooled: a[Leeds]"), ("York", None), ("Hull", None)])
def test_a_created_instance_that_takes_a_living_ones_name(project, engine, form, made, words):
    kind = f"""Attributes {{ code: text }} Key {{ code }} Statistics {{ n: {form} }}
        Behavior {{ on START {{ ask (code == "Y") {{ yes: {{ [ remove() ] }} }} }} }}"""
    world = f'"a.kind": instances from "t.csv" at (1) {{ [ create(a {{ code = "{made}" }}) ] }}'
    run = "--engine", engine, "--replications", 3
    assert_says(told(project, kind, world, {"t.csv": "name,code\nLeeds,L\nYork,Y\n"}, run), words)


def test_keys_that_differ_and_read_alike(project):
    world = """"b.kind": instances from "t.csv" as shops  "b.kind": instances from "t.csv" as depots
        at (1) { for (each in b) { [ create(a { site = each }) ] } }"""
    files = {"b.kind": "Kind b {}", "t.csv": "name\nLeeds\n"}
    kind = "Attributes { site: b } Key { site } Statistics { n: count }"
    assert_says(told(project, kind, world, files, run=[]), "pooled: a[Leeds]")
