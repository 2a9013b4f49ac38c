"""What to write in place of an unknown word: by its meaning in other tools, or else by its spelling."""

from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import cache
from typing import Literal

from dtsim.support.diagnostics import did_you_mean
from dtsim.support.text import listed
from dtsim.support.typos import folded, one_edit_apart

Sort = Literal["function", "value", "type", "form", "setting"]

# What stands before the dot in `np.random.normal` or `env.now`.
MODULES = frozenset({"np", "numpy", "random", "rng", "math", "Math", "scipy", "stats", "statistics", "env", "simpy"})
_PLAIN_MEAN = "whose mean and sd are those of the value itself, not of its logarithm"
_TIMER = "write wait(TIME)"
_POOL = "write: use (POOL) for (TIME), which queues, holds and gives back"

# Each hint, and the words that get it. Case and '_' do not count, nor does 'random' or 'rand' before a function.
_MEANINGS: dict[Sort, dict[str, str]] = {
    "function": {
        "write RandomExp(mean); the mean is 1 / rate": "exponential expovariate expo expon exprnd rexp negexp",
        "write RandomNorm(mean, sd)": "normal norm gauss gaussian normalvariate randn rnorm norminv standardnormal",
        "write Random(low, high), or Random() from 0 to 1": "uniform unif runif rand rnd randomfloat randomreal",
        "write RandomInt(low, high), which includes both ends": "randint randbetween randrange integers randominteger "
        "discreteuniform uniformint randomuniformint",
        "write Chance(p)": "bernoulli flip coin probability prob randombool randomboolean",
        "write RandomPoisson(mean)": "poisson rpois",
        "write RandomBinomial(n, p)": "binomial binom rbinom",
        "write RandomNegBinomial(r, p)": "negativebinomial negbinomial negbin nbinom",
        "write RandomGeometric(p), which counts the failures before a success": "geometric geom",
        "write RandomGamma(shape, scale)": "gamma gammavariate rgamma",
        "write RandomErlang(k, mean), whose mean is that of all k stages together": "erlang",
        "write RandomTruncNorm(mean, sd, low, high); a bound may be Infinity or -Infinity": "truncnorm truncnormal "
        "truncatednormal truncatednorm rtruncnorm boundednormal",
        "write RandomGamma(degrees / 2, 2)": "chisquare chisquared",
        "write RandomBeta(a, b)": "beta betavariate",
        f"write RandomLogNorm(mean, sd), {_PLAIN_MEAN}": "lognormal lognorm lognormvariate rlnorm",
        "write RandomWeibull(shape, scale)": "weibull weibullvariate",
        "write RandomTriangular(low, mode, high)": "triangular triangle tria",
        "write RandomGumbel(location, scale)": "gumbel",
        "write RandomFrom(list), TheOne(over, condition), or RandomIndex(weights) for an index": "choice choices "
        "sample oneof pick",
        "write HowMany(over, condition), or Size(list)": "count countif countifs counta number",
        "write Size(list)": "len length",
        "write Average(over, condition, value)": "mean avg averageif averageifs",
        "write Sum(over, condition, value)": "total sumif sumifs sumproduct",
        "write Exists(over, condition)": "any some",
        "write not Exists(over, not condition)": "all every",
        "write Best(over, condition, score)": "argmax maxoneof maxby",
        "write Best(over, condition, -score)": "argmin minoneof minby worst nearest closest",
        "use a query: Best(over, condition, 0) is the first that matches, and Exists says whether any does": "first "
        "filter where",
        "write Find(kind, key) for an instance, or IndexOf(list, x)": "lookup vlookup xlookup match position",
        "write Contains(list, x)": "member includes isin",
        "write Max(a, b)": "maximum",
        "write Min(a, b)": "minimum",
        "write Min(Max(x, low), high)": "clip clamp",
        "write If(condition, a, b)": "iif ifelse ifelsevalue",
        "write Now()": "time clock ticks currenttime simtime gettime today tnow",
        "write Log(x), which is the natural logarithm": "ln",
        "write Log(x) / Log(10)": "log10",
        "write Log(x) / Log(2)": "log2",
        "write Log(1 + x)": "log1p",
        "write Exp(x) - 1": "expm1",
        "write x ^ y": "pow power",
        "write x ^ 2, or Sqrt(x) for the root": "square sqr",
        "write a % b": "mod modulo fmod remainder",
        "write a div b": "quotient floordiv",
        "write Ceil(x)": "ceiling roundup",
        "write Floor(x), which rounds down, or Round(x)": "int integer trunc truncate rounddown",
        "leave it out: an integer widens to a real by itself": "float real double",
        "write Abs(x)": "fabs absolute",
        "write If(x > 0, 1, If(x < 0, -1, 0))": "sign sgn signum",
        "write Sin(x) / Cos(x)": "tan",
        "dtsim lacks it: work it out from Exp, Log and Sqrt, or declare an external function": "sinh cosh tanh asin "
        "acos atan atan2 arcsin arccos arctan",
        "declare a statistic: NAME: quantile(0.5), and record(NAME, x)": "median percentile quantile",
        "declare a statistic: NAME: stdev, and record(NAME, x)": "std stdev stddev",
        "write for (i in first .. last), which includes both ends": "range arange",
        'write log("label", value), and look in the run\'s log.jsonl': "print println printf show trace",
        'write check(condition, "message")': "assert require",
        _TIMER: "timeout delay sleep hold after",
        "write addEvent(EVENT {}, delay, target), or: every (GAP) [ ... ]": "schedule",
        _POOL: "request seize acquire release",
        "write send(EVENT {}), with no target to tell all who listen": "broadcast emit trigger notify succeed",
        "write cancelEvents(EVENT)": "cancel unschedule",
        "write create(kind { attribute = value })": "new spawn hatch sprout process",
        "write remove(), by which an instance removes itself": "die kill destroy dispose",
        "write use (POOL) for (DURATION), outside the [ ]; it gives back by itself": "use seize acquire release",
        "write stop()": "exit quit halt terminate",
        "write append(list, item)": "push add lput enqueue",
        "read list[index], then write removeAt(list, index)": "pop popleft dequeue",
        "write sortBy(list, key)": "sort sorted",
        "write record(statistic, value)": "tally observe collect",
    },
    "value": {
        "write 'true'": "true yes",
        "write 'false'": "false no",
        "write 'none'": "none null nil nobody",
        "write 'self'": "self this me myself",
        "write 'Now()'": "now time clock ticks currenttime simtime",
        "write 'MaxTime()'": "maxtime",
        "write 'Index()'": "index who",
        "write 'Infinity'": "inf infinite",
        "write 3.141592653589793": "pi",
    },
    "type": {
        "write 'integer'": "int long short int32 int64",
        "write 'real'": "float double number numeric decimal float32 float64",
        "write 'boolean'": "bool logical",
        "write 'text'": "str string char enum",
        "write the name of a kind, or 'instance' for any": "agent turtle object entity ref reference",
        "say what it holds, as in: list of real": "list array ndarray vector queue deque set tuple",
    },
    "form": {
        "write 'average', or 'timeAverage of EXPRESSION' for a level over time": "mean avg tally",
        "write 'sum'": "total cumulative",
        "write 'count'": "counter number howmany",
        "write 'minimum'": "min lowest",
        "write 'maximum'": "max highest peak",
        "write 'quantile(0.5)'": "median",
        "write a share, as in quantile(0.95)": "percentile p90 p95 p99",
        "write 'timeAverage of EXPRESSION'": "timeweighted timeweightedaverage timemean timeavg level",
        "write 'timeShare of CONDITION', or 'ratio of BUSY, CAPACITY'": "utilization utilisation",
        "write 'ratio', or 'timeShare of CONDITION' for a share of the time": "share fraction proportion percent "
        "percentage",
        "write 'final of EXPRESSION'": "last end value",
        "write 'stdev'": "std stddev sd deviation standarddeviation",
        "write 'stdev', and square it in Outputs": "var variance",
        "write 'distribution'": "histogram hist percentiles quantiles summary",
        "write 'table of COLUMN, COLUMN'": "rows records log trace dataframe",
    },
    "setting": {
        "write 'maxTime'": "duration endtime stoptime runtime simtime runlength length horizon until time end tmax "
        "ticks maxticks steps maxsteps timelimit simulationtime finaltime",
        "write 'replications'": "runs reps nruns numruns nreps numreps repetitions repeats replicates trials "
        "iterations",
        "write 'warmUp'": "burnin warmuptime warmupperiod transient",
        "write 'seed'": "randomseed rngseed randomstate",
        "write 'stopWhen'": "stop stopif stopcondition",
        "write 'confidence', as in 0.95": "alpha confidencelevel ci",
        "write 'sampleEvery'": "interval sampleinterval samplerate",
        "time goes from event to event; 'sampleEvery' reports at intervals": "dt step timestep",
        "'start' is the date of time 0, and 'warmUp' says when statistics start": "starttime mintime",
        "write 'start'": "startdate origin epoch",
        "write 'timeUnit'": "unit units timeunits",
        "write 'dateOrder'": "dayfirst dateformat locale",
        "write 'replications', or 'maxReplications' to limit 'precision'": "minreplications maxruns maxreps",
        "give it on the command line: --jobs N": "jobs threads cores workers",
    },
}
_PREFIXES = ("random", "rand", "max")


@cache
def _meanings(sort: Sort) -> dict[str, str]:
    return {word: hint for hint, words in _MEANINGS[sort].items() for word in words.split()}


def hint_for(word: str, sort: Sort, built_in: Iterable[str] = (), own: Iterable[str] = ()) -> str | None:
    """`built_in` are the language's words that could stand there, and `own` the model's."""
    plain, built_in, own = folded(word), list(built_in), list(own)
    if same := [each for each in (*own, *built_in) if folded(each) == plain and each != word]:
        return f"did you mean '{same[0]}'?"
    meanings = _meanings(sort)
    is_sampler = sort == "function" and plain.startswith("rand")
    spellings = [plain, _stem(plain)] if is_sampler else [plain]
    if meant := next((meanings[each] for each in spellings if each in meanings), None):
        return meant
    near = [each for each in built_in if _is_misspelt(plain, folded(each))]
    if close := did_you_mean(word, [*own, *near]):
        return close
    # Short words that are one letter apart are seldom the same word.
    alike = (known for known in meanings for each in spellings if len(each) > 5 and _is_misspelt(each, known))
    if known := next(alike, None):
        return meanings[known]
    samplers = [each for each in built_in if each.startswith("Random")] if is_sampler else []
    return f"there are {listed(samplers, most=20)}" if samplers else None


def _stem(word: str) -> str:
    return next((word.removeprefix(each) for each in _PREFIXES if word.startswith(each)), word)


def _is_misspelt(written: str, word: str) -> bool:
    """A shared prefix is no likeness: RandomPareto is not RandomBeta."""
    if one_edit_apart(written, word):
        return len(written) > 3 or len(written) < len(word)
    return written[:1] == word[:1] and SequenceMatcher(None, _stem(written), _stem(word)).ratio() >= 0.85
