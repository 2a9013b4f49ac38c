"""Models that several test files use."""

QUEUE = {
    "server.kind": """
        Kind server {
          Attributes { load: real; line: list of real }
          Events { event ARRIVE {}  event JOIN {}  event DEPART {} }
          Statistics { stay: average  served: count  inside: timeAverage of Size(line)  longest: maximum }
          Behavior {
            on START { [ addEvent(ARRIVE {}, RandomExp(1 / load), self) ] }
            on ARRIVE { [ send(JOIN {}, self); addEvent(ARRIVE {}, RandomExp(1 / load), self) ] }
            on JOIN {
              [ append(line, Now()) ]
              ask (Size(line) == 1) { yes: { [ addEvent(DEPART {}, RandomExp(1), self) ] } }
            }
            on DEPART {
              [ record(stay, Now() - line[0]); record(longest, Now() - line[0]); record(served); removeAt(line, 0) ]
              ask (Size(line) > 0) { yes: { [ addEvent(DEPART {}, RandomExp(1), self) ] } }
            }
          }
        }""",
    "queue.world": """
        World {
          Parameters { load: real = 0.5  waiting: integer }
          "server.kind": 1 instance with { load = load }
          at (0) { for (i in 1 .. waiting) { [ send(JOIN {}, server) ] } }
          Outputs { rate = server.served / Max(Now(), 1)  cost = 3 * server.inside + 1 }
        }""",
}

# A little of everything that a run folder holds: tables, kinds from a table, keys, breakdowns and series.
MARKET = {
    "stall.kind": """
        Kind stall {
          Attributes { price: real; day: integer; fragile: real; work: integer }
          Events { event SELL {} }
          Statistics { takings: sum by day  busy: timeAverage of day  typical: quantile(0.5) }
          Behavior {
            on START { [ addEvent(SELL {}, RandomExp(1), self) ] }
            on SELL {
              [ check(not Chance(fragile), "the stall fell down"); day = RandomInt(1, 5)
                let paid = RandomGamma(2, price); record(takings, paid); record(typical, paid)
                addEvent(SELL {}, RandomExp(1), self) ]
              for (i in 1 .. work) { [ paid = Sin(paid) ] }
              ask "A regular?" (Chance(0.2) and Find(card, day) == none) { yes: { [ create(card { number = day }) ] } }
            }
          }
        }""",
    "van.kind": 'Kind van extends "stall.kind" { Statistics { price: final of price } }',
    "card.kind": "Kind card { Attributes { number: integer; points: real = Random() } Key { number } }",
    "stalls.csv": "name,price,kind\nfish,2,\ntea,1,van\n",
    "market.world": """
        World {
          Parameters { markup: real = 1  fragile: real  work: integer  table: text = "stalls.csv" }
          "stall.kind": instances from table as stalls with { price = price * markup; fragile = fragile; work = work }
          Outputs { takings = stalls.takings }
        }""",
    "market.environment": """
        Environment { seed = 3  replications = 40  maxTime = 4  sampleEvery = 2  Sweep { markup = [1, 1.5] } }""",
}
MARKET_RUN = ("market.world", "market.environment", "--log", "all")

CLINIC = {
    "patient.kind": """
        Kind patient {
          Attributes { trauma: boolean; arrived: real; n: integer; note: text = "=1+1, x"; risk: real
                       who: instance }
          Events { event NEXT {} }
          Statistics {
            visits: table of trauma, arrived, stay, n, note, who
            seen: count by trauma
            stay: distribution
            load: timeAverage of n by trauma
          }
          Functions { function stay(): real = Now() - arrived }
          Behavior {
            on START { [ who = self; addEvent(NEXT {}, RandomExp(1), self) ] }
            on NEXT {
              [ n += 1; trauma = Chance(0.3); record(visits); record(seen); record(stay, stay())
                check(not Chance(risk), "unlucky")
                arrived = Now(); addEvent(NEXT {}, RandomExp(1), self) ]
            }
          }
        }""",
    "a.world": """
        World {
          Parameters { risk: real = 0 }
          "patient.kind": 2 instances with { risk = risk }
          "patient.kind": 1 instance as other
        }""",
    "a.environment": "Environment { maxTime = 20; warmUp = 5; replications = 30  Sweep { risk = [0, 0.01] } }",
}
