"""Small models whose best settings can be worked out by hand."""

import json

# y has the mean (n - 7)² + (x - 2)² + 2, and `load` has the mean 10 / n.
BOWL = {
    "bowl.world": """
        Kind trial {
          Statistics { y: sum  load: sum  rare: average }
          Behavior {
            on START {
              [ check(n < breaks, "too many"); record(y, (n - 7 + RandomNorm(0, 1)) ^ 2 + (x - 2 + RandomNorm(0, 1)) ^ 2)
                record(load, RandomGamma(25, 0.4 / n)) ]
              ask "Is n small?" (n < 6) { yes: [ record(rare, -n + RandomNorm(0, 0.1)) ] }
            }
          }
        }
        World {
          Parameters { n: integer = 3; x: real = 2; breaks: integer = 1000; spare: real = 1; rush: boolean }
          trial: 1 instance
          Outputs { y = trial.y; load = trial.load }
        }"""
}

# Nothing is random.
SUMS = {
    "sums.world": """
        World {
          Parameters {
            a: real = 1; b: real = 1; i: integer = 1; j: integer = 1; twice: integer = 2 * i
            staff: list of integer = [1, 1, 1]; rule: text = "fifo"; rush: boolean
          }
          Outputs {
            total = a + b
            ratio = a / Max(b, 0.01)
            bowl = (a - 3) ^ 2 + (b - 4) ^ 2
            whole = 3 * i + 2 * j + twice
            strain = 1 / staff[0] + 4 / staff[1] + 9 / staff[2]
            price = If(rule == "fifo", 3, If(rule == "lifo", 2, 1)) + If(rush, 0, 0.5)
          }
        }"""
}

# The newsvendor: with demand uniform from 0 to `most`, the best stock is most * (price - 1) / price.
SHOPS = {
    "shops.world": """
        Kind shop {
          Attributes { stock: integer; most: real; price: real }
          Statistics { profit: average }
          Behavior { every (1) [ record(profit, price * Min(stock, most * Random()) - stock) ] }
        }
        World {
          Parameters { table: text = "shops.csv" }
          shop: instances from table as shops
          Outputs { profit = shops.profit }
        }
        Environment { maxTime = 200 }""",
    "shops.csv": "name,stock,most,price\nLeeds,1,8,2\nSão Paulo,1,12,4\n",
    "dear.csv": "name,stock,most,price\nLeeds,1,8,5\nSão Paulo,1,12,5\n",
    "more.csv": "name,stock,most,price\nYork,1,8,2\nHull,1,8,2\nBath,1,8,2\n",
}

# The best q is 110, and stock runs short with a chance of (150 - q) / 100.
PAPER = {
    "paper.world": """
        World {
          Parameters { q: real = 100; rush: boolean }
          Outputs {
            demand = Random(50, 150)
            profit = 10 * Min(q, demand) - 4 * q - If(rush, 3, 0)
            waste = Max(0, q - demand)
            short = If(demand > q, 1, 0)
          }
        }"""
}

# The level at time t is start * keep ^ t, and arrivals come at `pace`.
TANK = {
    "tank.world": """
        Kind tank {
          Attributes { held: real = start }
          Events { event LEAK {} }
          Statistics { level: final of held  came: count }
          Behavior {
            on START [ addEvent(LEAK {}, 0.5, self) ]
            on LEAK [ held *= keep; addEvent(LEAK {}, 1, self) ]
            every (RandomExp(1 / pace)) [ record(came) ]
          }
        }
        World {
          Parameters { start: real = 50; keep: real = 0.5; pace: real = 10 }
          tank: 1 instance
          Outputs { level = tank.level }
        }
        Environment { maxTime = 4; sampleEvery = 1 }"""
}


def study(project, *arguments, warning=None):
    """What --json prints. It must warn of that, or else of nothing."""
    done = project.dtsim(*arguments, "--json")
    assert done.exit_code == 0, done.stderr
    assert warning in done.stderr if warning else done.stderr == "", done.stderr
    return json.loads(done.stdout)


def vary(*ranges):
    return [word for each in ranges for word in ("--vary", each)]


def files_of(project, folder):
    """Those that must not depend on how a study was carried out."""
    path = project.path / folder
    found = project.results_in(folder) | {x.name: x.read_bytes() for x in path.glob("best.environment")}
    return found | {"study.json": json.loads((path / "study.json").read_text("utf-8"))["summary"]}
