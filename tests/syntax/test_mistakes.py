"""The mistakes of a first day each get a message that says what to write."""

import pytest

SHOP = {
    "shop.kind": """Kind shop {
  Attributes { n: integer = 1; price: real = 2.5; open: boolean }
  Events { event GO { size: integer } }
  Statistics { sales: count }
  Behavior {
    on START { [ addEvent(GO { size = 1 }, 1, self) ] }
    on GO {
      ask "Open?" (n > 0 and open) {
        yes: { [ n -= 1; record(sales) ] }
        no: { [ n += event.size ] }
      }
    }
  }
}
""",
    "a.world": 'World {\n  "shop.kind": 2 instances with { n = 3 }\n  Parameters { crew: integer }\n}\n',
    "a.environment": "Environment {\n  maxTime = 5\n}\n",
}
MISTAKES = {
    "shop.kind": [
        ("size ] }\n", "size ]\n", "is a '}' missing? The '{' on line 10 is open"),
        ("count }", "count", "is a '}' missing? The '{' on line 4 is open"),
        ("self) ] }", "self) ]", "is a '}' missing? The '{' on line 6 is open"),
        ("sales) ] }", "sales) }", "is a ']' missing? The '[' on line 9 is open"),
        ("and open)", "and open", "is a ')' missing? The '(' on line 8 is open"),
        ("  }\n}\n", "  }\n}\n}\n", "one closing bracket too many"),
        ("on GO {", "on GO", "write: on GO { ... }"),
        ("  Behavior {\n", "", "a handler stands in a section: Behavior"),
        ('ask "Open?"', "if", "write a question as: ask (condition)"),
        ("(n > 0 and open)", "n > 0", "write a question as: ask (condition)"),
        ("and open", "&& open", "write 'and'"),
        ("and open", "AND open", "write 'and'"),
        ("and open", "and open == True", "write 'true'"),
        ("n > 0", "n = 0", "write '=='"),
        ("Kind", "kind", "did you mean 'Kind'?"),
        ("{ size = 1 }", "{}", "write GO { size = ... }"),
        ("GO { size = 1 }", "GO", "an event is written with braces"),
        ("{ size = 1 }", "(1)", "an event is written with braces"),
        ("{ size = 1 }", "{ size: 1 }", "write size = VALUE"),
        ("event GO", "GO", "write: event GO { }"),
        ("yes:", "yes", "write yes: { ... }"),
        ("no:", "else:", "its answers are 'yes' and 'no'"),
        ("n: integer", "integer n", "the name comes first, then a colon and the type"),
        ("[ n += event.size ]", "n += event.size", "actions stand in square brackets"),
        ("2.5", "2,5", "a number has a decimal point"),
        ('"Open?"', "'Open?'", "a text stands in double quotes"),
        ("n -= 1", "n--", "write '-= 1'"),
        ("n -= 1", "n := 1", "write '=' to assign"),
        ("n -= 1", "var x = 1", "let NAME = VALUE"),
        ("n -= 1", "print(n)", 'write log("label", value)'),
        ("n -= 1", "remove(line, 1)", "write removeAt(list, IndexOf(list, item))"),
        ("n > 0", "Alive(First(shop, open))", "Best(over, condition, 0) is the first"),
        ("2.5", "30%", "write 0.3 for 30%"),
        ("sales: count", "sales: count by Floor(price)", "a function with no arguments"),
        ("n -= 1", "n -= crew", "a kind cannot see the world's parameters"),
        ("event.size", "size", "write event.size"),
        ("on START {", "on START { use (p) for 5", "write for (5)"),
        ("on START {", "on START { use (p) priority 1 for (5)", "write priority (1)"),
        ("on START {", "on START { use p for (5)", "write: use (POOL) for (DURATION)"),
        ("on START {", "on START { use (p) ;", "write: use (POOL) for (DURATION)"),
        ("on START {", "on START { use (p, 2) for (5)", "use (2 of POOL)"),
        ("on START {", "on START { use (p) for (5) { }", "not both"),
        ("on START {", "on START { use (p) for (5) priority (1)", "'priority' comes before 'for'"),
        ("on START {", "on START { use (p) within (5) { }", "write: ask use (POOL) within (PATIENCE)"),
        ("on START {", "on START { ask use (p) { }", "write: ask use (POOL) within (PATIENCE)"),
        ("on START {", "on START { ask (open) within 5 { }", "write within (5)"),
        ("on START {", "on START { wait 5", "[ wait(DURATION) ]"),
        ("on START {", "on START { every (1) { }", "'every' stands beside the handlers"),
        ("n -= 1", "wait 5", "write wait(5)"),
        ("n -= 1", "use (n) for (5)", "outside the [ ]"),
        ("{ [ n += event.size ] }", "[ n += 1 ] [ n += 2 ]", "stands in braces"),
        ("{ [ n += event.size ] }", "use (p) for (1)", "stands in braces"),
        ("  }\n}\n", "  }\n}\nKind b { }", "add World { ... } after them"),
    ],
    "a.world": [
        ('"shop.kind"', "shop.kind", 'write shop alone, or the file in quotes: "shop.kind"'),
        ('"shop.kind"', "shops", "did you mean 'shop'?"),
        ('"shop.kind":', "shop", "or shop: 3 instances"),
        ("  Parameters", "  pool tellers\n  Parameters", "write pool tellers {}"),
        ("  Parameters", "  pool { capacity = 2 }\n  Parameters", "give it a name: pool NAME { ... }"),
        ("Parameters", "Paramters", "did you mean 'Parameters'?"),
        ("  Parameters", "  every 5 [ stop() ]\n  Parameters", "write every (5)"),
        ("  Parameters", "  evry (5) [ stop() ]\n  Parameters", "did you mean 'every'?"),
        ("  Parameters", "  Kind b { Key { x } }\n  Parameters", "stand before the World"),
        ("  Parameters", "  Environment { }\n  Parameters", "stands after the World's closing '}'"),
        ("}\n}\n", "}\n}\nKind b { }", "move it up: write the kinds, then the World"),
        ("World {", "Environment { } World {", "move it up"),
        ("World {", "World { } World {", "a file holds only one World"),
        ("2 instances", "2", 'a line of a world is written: "shop.kind": 3 instances'),
        ('"shop.kind"', '"shop"', "write 'shop.kind'"),
        ("shop.kind", "shops.kind", "did you mean 'shop.kind'?"),
        ("3 }", "3 } Outputs { x = Sum(shop, true, it.sales) }", "a statistic is read from a group, as in shop.sales"),
        ("with { n = 3 }", "as teams Outputs { x = shop.sales }", "as in teams.STATISTIC"),
        ("World {", "World shop {", "it has no name: write World {"),
    ],
    "a.environment": [
        ("maxTime", "maxtime", "did you mean 'maxTime'?"),
        ("= 5", ": 5", "write maxTime = VALUE"),
        ("5", "1,000", "no mark between thousands"),
        ("5", "5 days", "a number has no unit: leave out 'days'"),
    ],
}


@pytest.mark.parametrize(
    ("file", "right", "wrong", "advice"), [(file, *each) for file, mistakes in MISTAKES.items() for each in mistakes]
)
def test_a_mistake_in_a_file(project, file, right, wrong, advice):
    project.write(SHOP | {file: SHOP[file].replace(right, wrong, 1)})
    done = project.dtsim("run", "a.world", "a.environment")
    assert (done.exit_code, done.stderr.split(":")[0]) == (1, file)
    assert advice in done.stderr


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("run a.environment a.world", "the order is: dtsim run WORLD [ENVIRONMENT]"),
        ("run shop.kind", 'a kind is run from a world, such as: World { "shop.kind": 1 instance }'),
        ("run a", "did you mean 'a.world'?"),
        ("run a.world a.env", "did you mean 'a.environment'?"),
        ("run b.world", "there is 'b.world.txt': an editor added that ending"),
        ("check .", "there are a.world, a.environment and shop.kind"),
        ("run a.world --out shop.kind", "choose another --out"),
    ],
)
def test_a_mistake_on_the_command_line(project, command, advice):
    project.write(SHOP | {"b.world.txt": SHOP["a.world"]})
    done = project.dtsim(*command.split())
    assert done.exit_code == 1
    assert advice in done.stderr


@pytest.mark.parametrize(
    ("count", "call", "is_warned"),
    [(2, "RandomExp(1)", True), (1, "RandomExp(1)", False), (2, "RandomExp(1), self", False), (2, "1", False)],
)
def test_a_timer_that_every_instance_would_hear(project, count, call, is_warned):
    kind = (
        f"Kind a {{ Events {{ event E {{}} }} Behavior {{ on START {{ [ addEvent(E {{}}, {call}) ] }} on E {{ }} }} }}"
    )
    project.write({"a.kind": kind, "a.world": f'World {{ "a.kind": {count} instances }}'})
    done = project.dtsim("check", "a.world")
    assert (done.exit_code, "add ', self' for this instance alone" in done.stderr) == (0, is_warned)


@pytest.mark.parametrize(
    ("place", "written", "advice"),
    [
        ("value", "RandomExponential(2)", "write RandomExp(mean)"),
        ("value", "RandomExponentail(2)", "write RandomExp(mean)"),
        ("value", "np.random.exponential(2)", "write RandomExp(mean)"),
        ("value", "random.gauss(0, 1)", "write RandomNorm(mean, sd)"),
        ("value", "RandomNormal(0, 1)", "write RandomNorm(mean, sd)"),
        ("value", "RandomLogNormal(1, 1)", "write RandomLogNorm(mean, sd)"),
        ("value", "RandomPoison(1)", "did you mean 'RandomPoisson'?"),
        ("value", "RandomPareto(1, 2)", "there are Random, RandomInt"),
        ("value", "Uniform(0, 1)", "write Random(low, high)"),
        ("value", "COUNTIF(a, true)", "write HowMany("),
        ("value", "Mean(a, true, 1)", "write Average("),
        ("value", "Time()", "write Now()"),
        ("value", "env.now", "write 'Now()'"),
        ("value", "ticks", "write 'Now()'"),
        ("value", "math.sqrt(2)", "did you mean 'Sqrt'?"),
        ("value", "Log10(2)", "write Log(x) / Log(10)"),
        ("value", "Sign(2)", "write If(x > 0"),
        ("value", "Pow(2, 3)", "write x ^ y"),
        ("type", "Float", "write 'real'"),
        ("type", "string", "write 'text'"),
        ("form", "Mean", "write 'average'"),
        ("form", "max", "write 'maximum'"),
        ("setting", "duration", "write 'maxTime'"),
        ("setting", "end_time", "write 'maxTime'"),
        ("setting", "minTime", "'warmUp'"),
        ("setting", "reps", "write 'replications'"),
        ("setting", "warmup", "did you mean 'warmUp'?"),
    ],
)
def test_a_hint_goes_by_meaning(project, place, written, advice):
    words = {"value": "1", "type": "real", "form": "sum", "setting": "seed", place: written}
    kind = "Kind a {{ Attributes {{ x: {type} = {value} }} Statistics {{ s: {form} }} }}".format(**words)
    environment = f"Environment {{ {words['setting']} = 1 }}"
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }', "a.environment": environment})
    done = project.dtsim("check", "a.world", "a.environment")
    assert done.stderr.count("error:") == 1 and advice in done.stderr
