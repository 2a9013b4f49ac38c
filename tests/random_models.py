"""Makes random models that are well typed, by filling the holes of templates.

A hole is `<SORT>`, or `<SORT +GAINED -LOST>` if the scope inside it differs. A template starts with what it needs:

    o  the instance's own attributes     d  random draws        w  the clock and other instances
    a  to act                            s  to send events      e  the event E
    f  the formulas                      g  the other functions p  procedures
    l  the locals k and y                b  a loop to leave     t  to wait
    !  nothing, but it may well fail
"""

import re

TEMPLATES = {
    "integer": """
        | 0 ~ 1 ~ 2 ~ 3 ~ 7 ~ (-4)
        ! 9223372036854775807 ~ (<integer> div <integer>) ~ (<integer> % <integer>) ~ Round(<real>) ~ Abs(<integer>)
        | (<integer> + <integer>) ~ (<integer> - <integer>) ~ (<integer> * <integer> % 1009) ~ (<integer> div -3)
        | Min(<integer>, <integer>) ~ Max(<integer>, <integer>, 0) ~ If(<boolean>, <integer>, <integer>)
        | IndexOf(<integers>, <integer>) ~ Floor(<small>) ~ Ceil(-<small>) ~ Round(<small> * 2.5)
        o n ~ n ~ m ~ m ~ Size(numbers) ~ Size(notes) ~ Size(rule)
        of level() ~ half(<integer>)
        og countdown(<integer> % 4) ~ Size(some(<integer>))
        ow Index() ~ If(Alive(friend), friend.n, 0)
        o! numbers[<integer>] ~ notes[0].size
        ow! friend.m
        e event.size
        l k ~ k
        d RandomInt(-2, 5) ~ RandomPoisson(<small> * 20) ~ RandomBinomial(40, 0.3) ~ RandomGeometric(0.4)
        d RandomNegBinomial(2, 0.5) ~ RandomIndex([1, <small>, 2])
        w HowMany(base, <match>) ~ HowMany(child, <match>) ~ Sum(base, <match>, it.n) ~ HowMany(card, it.points > 1)
        w HowMany(base, <boolean -w>) ~ HowMany(<integers -w>, it > 1)
        ow HowMany(base, it != self and it.n > 0) ~ HowMany(friends, it.on)
    """,
    "real": """
        | 0.0 ~ 0.5 ~ (-1.25) ~ 0.1 ~ 1e-9 ~ 12345.678
        ! Infinity ~ 1e308 ~ (<real> / <real>) ~ (<real> ^ <real>) ~ Log(<real>) ~ Sqrt(<real>) ~ (<real> % <real>)
        | (<integer> / 1) ~ (<real> + <real>) ~ (<real> - <real>) ~ (<real> * <small>) ~ (<real> / 3) ~ (-<real>)
        | (<real> % 2.5) ~ (<real> div 0.7) ~ (<small> ^ <small>) ~ Exp(<small>) ~ Log(1 + Abs(<real>)) ~ Cos(<real>)
        | Sqrt(Abs(<real>)) ~ Min(<real>, <real>) ~ Max(<real>, <integer>) ~ If(<boolean>, <real>, <integer>)
        o x ~ x ~ z
        of worth()
        og judge(<integer>, <real>) ~ rule(<integer>)
        ogw If(Alive(friend), friend.judge(1, 2), 0.5)
        e event.cost
        l y ~ y
        d Random() ~ RandomNorm(<real>, 2) ~ RandomExp(<small>) ~ RandomGamma(0.1 + <small>, 2) ~ RandomBeta(2, 0.5)
        d RandomLogNorm(2, 1) ~ RandomWeibull(2, 1) ~ RandomTriangular(0, 1, 3) ~ RandomGumbel(0, 1)
        d! RandomExp(<real>) ~ Random(<real>, <real>)
        od Random(0, 2, luck)
        w Now() ~ Sum(base, <match>, it.x) ~ Sum(<integers -w>, true, it / 2)
        w! Average(base, <match>, it.z)
    """,
    "small": """
        | 0.0 ~ 0.25 ~ 1.0 ~ 1.5 ~ Abs(Sin(<real>))
        d RandomExp(0.7) ~ Random()
    """,
    "boolean": """
        | true ~ false ~ (<integer> < <integer>) ~ (<integer> == <integer>) ~ (<real> >= <real>) ~ (<real> != <integer>)
        | (<boolean> and <boolean>) ~ (<boolean> or <boolean>) ~ (not <boolean>) ~ (<text> == <text>)
        | Contains(<integers>, <integer>)
        o on ~ (n > 1) ~ (rule == plain)
        d Chance(0.3) ~ Chance(0.8)
        w Exists(base, <match>) ~ Alive(<base>) ~ Is(<base>, child) ~ (Find(card, <integer>) == none)
        e Alive(event.sender)
    """,
    "match": """
        | true ~ it.on ~ (it.n > 1) ~ (it.x <= it.rate) ~ (it.tag == "a") ~ (it.m != it.n) ~ (it.level() > 0)
        | (<match> and <match>) ~ (<match> or not <match>) ~ (it.friend == none) ~ (Size(it.numbers) > 1)
    """,
    "text": """
        | "" ~ "a" ~ "b, ""é"" =" ~ If(<boolean>, <text>, <text>)
        o tag
        ow Name(self)
        w! Name(<base>)
    """,
    "base": """
        w Best(base, <match>, it.x) ~ Best(base, true, <real -w>) ~ If(<boolean>, <base>, <base>)
        wd If(Exists(base, it.on), TheOne(base, it.on), none)
        wd! TheOne(base, <match>)
        ow self ~ friend
        ew event.who
    """,
    "integers": """
        | [1, 2, 3] ~ [<integer>] ~ [<integer>, <integer>]
        o numbers ~ numbers
        og some(<integer>)
    """,
    "event": """
        | E { size = <integer>; cost = <real>; who = <base> } ~ F {} ~ G {}
        e event
    """,
    "action": """
        oa n = <integer> ~ n += 1 ~ m -= <integer> % 3 ~ x = <real> ~ z += <small> ~ x *= 0.5 ~ on = <boolean>
        oa tag = <text> ~ friend = <base> ~ numbers = <integers> ~ append(numbers, <integer>) ~ clear(numbers)
        oa insert(numbers, 0, <integer>) ~ shuffle(numbers) ~ sortBy(numbers, -it) ~ append(friends, self)
        oa rule = Mutate(rule) ~ rule = RandomTree(pick) ~ rule = Crossover(rule, plain) ~ cancelEvents(F)
        oa record(visits) ~ record(takings, <real>) ~ record(usual, <real>) ~ record(least, <integer>)
        oa record(most, <real>) ~ record(middle, <small>) ~ record(share, <boolean>, 2) ~ record(flow, <small>)
        oa! removeAt(numbers, <integer>) ~ numbers[<integer>] += 1 ~ x /= <real> ~ n *= <integer> ~ stop()
        oae! friend = event.sender
        oa! check(<boolean>, "it must hold", <real -dg>)
        oae append(notes, event)
        oap tidy(<integer>)
        os addEvent(<event>, <small>, self) ~ addEventAt(F {}, Ceil(Now()) + 1, self)
        s addEvent(G {}, 1 + <small>) ~ addEvent(<event>, <small>, Best(base, true, Random()))
        s! send(<event>) ~ addEvent(<event>, <real>, <base>) ~ create(card { number = <integer> })
        l k += 1 ~ y = <real>
        t wait(<small>) ~ wait(0.1) ~ linger(<integers>) ~ abort(E) ~ abort(TICK)
        t waitUntil(<boolean -dwg>) ~ waitUntil(not Alive(friend) or friend.n > 1)
        t! wait(<real>) ~ send(SET_CAPACITY { capacity = <integer> % 3 }, desk)
        s addEvent(<event>, <small>, base)
        | log("seen", <integer -dg>, <real -dg>, <text -dg>)
    """,
    "step": """
        | [ <action> ] ~ [ <action>; <action> ] ~ [ <action>; <action>; <action> ]
        | ask (<boolean>) { yes: { <tree> } no: { <tree> } } ~ ask "Near?" roughly (<real> < <real>) { no: { <tree> } }
        | ask (<integer>) { 0: { <tree> } -4: { } else: { <tree> } } ~ ask (<text>) { "a": { <tree> } }
        | choose { 1: { <tree> } 0.1 + <small>: { <tree> } }
        | for (i# in 1 .. <integer> % 3) { <tree +b> } ~ for (i# in <integers>) { [ log("item", i#) ] <step +b> }
        l [ k = 0 ] for (j# in base) { [ k += j#.n % 2 ] } ~ [ let w# = 0 ] while (w# < 2) { [ w# += 1 ] <step +b> }
        t use (desk) priority (<integer> % 3) for (<small>) ~ use (2 of desk) { [ wait(<small>) ] <step> }
        t ask use (desk) priority (<small>) within (<small>) { yes: { <step> [ wait(0.5) ] } no: { <step> } }
        t ask (<boolean -dwg>) within (<small>) { yes: { <step> } no: { <step> } }
        t use (bench) { [ wait(<small>) ] ask (<boolean>) { yes: [ return ] } <tree> }
        b ask (<boolean>) { yes: { [ break ] } }
        oa ask (Size(numbers) > 0) { yes: { [ numbers[0] += 1; m = numbers[0]; removeAt(numbers, 0) ] } }
        oa ask (Size(notes) > 0) { yes: { [ notes[0].cost += 1; addEvent(notes[0], 1, self); removeAt(notes, 0) ] } }
        oa ask (Chance(0.1)) { yes: { [ remove() ] } }
        s ask (Chance(0.3) and HowMany(base, true) < 9) { yes: { [ create(child { n = <integer> }) ] } }
        s [ let c# = <integer> % 5 ] ask (Find(card, c#) == none) { yes: { [ create(card { number = c# }) ] } }
        s [ let t# = <base> ] ask (Alive(t#) and Chance(0.4)) { yes: { [ send(<event>, t#) ] } }
    """,
    "tree": "| <step> ~ <step> <step>",
    "by": "| ; ~ ; ~ by tag ~ by on, level ~ by friend",
    "order": "| ~ priority 1 ~ priority -1 shuffled ~ shuffled",
    "temperature": "| 0 ~ 0.5 ~ 2",
    "settings": "| ~ warmUp = 1.5 ~ sampleEvery = 2 ~ warmUp = 2  sampleEvery = 1.5 ~ stopWhen = Exists(base, it.n > 9)",
}
LOCALS = "[ let k = <integer>; let y = <real> ]"
FILES = {
    "base.kind": f"""Kind base {{
  Attributes {{
    n: integer = <integer +d>  m: integer = Index()  x: real = <real +d>  z: real  on: boolean = <boolean +d>
    tag: text = <text>  friend: base  friends: list of base  numbers: list of integer  notes: list of E
    luck: stream  rule: pick  rate: real = 0.5
    desk: pool = Best(pool, true, it.capacity)  bench: pool = Best(pool, true, -it.capacity)
  }}
  Events {{ event E <order> {{ size: integer; cost: real; who: base }}  event F <order> {{}}  event G <order> {{}}  event TICK {{}} }}
  Statistics {{
    visits: count <by>  takings: sum <by>  usual: average <by>  least: minimum <by>  most: maximum  middle: quantile(0.5) <by>
    share: ratio <by>  flow: rate by any of tag, on  held: timeAverage of <real +of> <by>
    busy: timeShare of <boolean +of> <by>  last: final of <integer +of> <by>
  }}
  Functions {{
    function level(): integer = <integer +o> % 3
    function worth(): real = <real +o>
    function half(k: integer): integer = k div 2
    function countdown(k: integer): integer = If(k == 0, <integer +ofd>, countdown(k - 1) + 1)
    function some(n0: integer): list of integer = If(n0 > 0, numbers, [n0, <integer +ofdw>])
    function judge(k0: integer, y0: real): real {{ [ let k = k0; let y = y0 ] <step +ofdwl> [ return <real +ofdwl> ] }}
    procedure tidy(k0: integer) {{ [ let k = k0; let y = x ] <tree +ofgdwlas> }}
    procedure linger(items: list of integer) {{ for (item in items) [ wait(0.25); m = item ] }}
  }}
  Decisions {{
    decision pick(k0: integer): real depth 2 {{
      tree plain {{ ask (k0 < 1) {{ yes: {{ [ return <real +ofd> ] }} no: {{ [ return 2 ] }} }} }}
      question (k0 < limit) with limit in -2 .. 5  question (<boolean +ofd>)
      leaf {{ [ return <real +ofd> + bonus ] }} with bonus in 0 .. 1 by 0.25
    }}
  }}
  Behavior {{
    on START {{ [ addEvent(TICK {{}}, <small +d>, self) ] <step +ofgdwast> }}
    on TICK {{ [ addEvent(TICK {{}}, 0.5 + <small +d>, self); addEvent(<event +ofdw>, <small +d>, self) ] <tree +ofgdwaspt> [ wait(<small +d>) ] <step +ofgdwaspt> }}
    on E {{ {LOCALS.replace(">", " +ofdwe>")} <tree +ofgdwlaspet> [ wait(0.25) ] <step +ofgdwlaspet> }}
    on F {{ <step +ofgdwaspt> }}
    on PREEMPTED {{ <step +ofgdwa> }}
    every (1 + <small +d>) {{ <step +ofgdwaspt> }}
    on G {{ <step +ofgdwa> }}
    on END {{ [ <action +ofgdwa> ] }}
  }}
}}""",
    "child.kind": """Kind child extends "base.kind" {
  Attributes { z: real = <real +d> }
  Functions { function level(): integer = super() + <integer +o> % 2 }
  Behavior { on F { <step +ofgdwasp> [ super() ] } }
}""",
    "card.kind": """Kind card {
  Attributes { number: integer  points: real = RandomExp(1) }
  Key { number }
  Behavior { on G { [ points += 1 ] ask (points > 3) { yes: { [ remove() ] } } } }
}""",
    "rows.csv": "name,kind,x,friend,numbers\nfirst,child,2.5,second,1|2\nsecond,,,,\n",
    "a.world": """World {
  Parameters { crowd: integer = 3  rate: real = 1.5 }
  pool desks { capacity = 2; preempts = true }  pool benches { preempts = <boolean> }
  "base.kind": crowd instances as many with { x = <real +d>; rate = rate }
  "base.kind": instances from "rows.csv" as rows
  "card.kind": 1 instance with { number = 1 }
  at (<small>) { <step +dws> }
  every (2 + <small +d>) { use (desks) priority (-1) for (<small +d>) <step +dws> }
  Outputs { total = many.takings + rows.held  left = <integer +wd> }
}""",
    "a.environment": """Environment {
  replications = 4  maxTime = 15  temperature = <temperature>  <settings>
  maxEvents = 2000  maxDepth = 12  maxChain = 20  maxInstances = 14  maxListLength = 30  maxPending = 150
}""",
}
HOLE = re.compile(r"<([a-z]+)(?: \+(\w+))?(?: -(\w+))?>")
CHOICES = {
    sort: [
        (set(needs) - {"|"}, template.strip())
        for needs, rest in (line.split(maxsplit=1) for line in lines.strip().splitlines())
        for template in rest.split("~")
    ]
    for sort, lines in TEMPLATES.items()
}


def random_model(random):
    """Some models never risk a fault on purpose, and others often do."""
    daring, names = random.choice([0, 0, 0.1, 0.5]), iter(range(10**6))

    def fill(template, scope, room):
        return HOLE.sub(lambda hole: choose(hole, scope, room), template.replace("#", str(next(names))))

    def choose(hole, scope, room):
        sort, scope = hole[1], (scope | set(hole[2] or "")) - set(hole[3] or "")
        allowed = scope | ({"!"} if random.random() < daring else set())
        fitting = [template for needs, template in CHOICES[sort] if needs <= allowed]
        if room <= 0:
            plainest = min(map(weight, fitting))
            fitting = [template for template in fitting if weight(template) == plainest]
        return fill(random.choice(fitting), scope, room - random.choice([1, 1, 2]))

    return {name: fill(text, set(), 4) for name, text in FILES.items()}


def weight(template):
    return sum(10 if sort in ("tree", "step") else 1 for sort, _, _ in HOLE.findall(template))
