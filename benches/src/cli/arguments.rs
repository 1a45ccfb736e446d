//! The command line.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};

use crate::harness::{Contest, Method, Rounds, Scale, Settings, Suite, cores};

const MAX_THREADS: usize = 1024;
const ALL: &str = "all";
const OVERVIEW: &str = "overview";
const TRACE: &str = "trace";
const OUTPUT: &str = "output";
const FILTER: &str = "FILTER";
const EXAMPLES: &str = "\
With options but no command, tsbench runs the first suite.

Examples:
  tsbench fork-join fib -t 2 -c ts,rayon    one case, two contenders
  tsbench fork-join sort --threads sweep    both sorts, on 1, 2, 4, ... threads
  tsbench async --scale 10 --memory         ten times the work, with peak memory
  tsbench fork-join --processes 5           each ratio from five processes, with its range
  tsbench all --report out                  everything, with charts in out/index.html";

/// What the user asked for.
#[derive(Debug)]
pub(super) struct Request {
    command: Option<String>,
    pub(super) suites: Vec<Suite>,
    /// What to end with a summary of, if anything.
    pub(super) contests: Vec<Contest>,
    pub(super) filters: Vec<String>,
    pub(super) flags: Flags,
    /// Where to write a trace, in place of measuring.
    pub(super) trace: Option<PathBuf>,
}

impl Request {
    /// The arguments that make one process measure the same and print JSON.
    pub(super) fn for_one_process(&self) -> Vec<String> {
        let flags = &self.flags;
        let mut arguments: Vec<_> = self.command.iter().cloned().collect();
        arguments.extend([
            "--json".into(),
            format!("--scale={}", flags.scale.factor()),
            format!("--seconds={}", flags.seconds.as_secs_f64()),
        ]);
        arguments.extend(flags.rounds.map(|rounds| format!("--rounds={rounds}")));
        arguments.extend(
            flags
                .contenders
                .iter()
                .map(|name| format!("--contenders={name}")),
        );
        if let Some(Threads(counts)) = &flags.threads {
            let counts: Vec<String> = counts.iter().map(usize::to_string).collect();
            arguments.push(format!("--threads={}", counts.join(",")));
        }
        if !self.filters.is_empty() {
            // A filter such as `-0us` would otherwise be read as an option.
            arguments.push("--".into());
            arguments.extend_from_slice(&self.filters);
        }
        arguments
    }

    /// clap does not see a conflict between an option before the command and one after it.
    fn conflict(&self) -> Option<&'static str> {
        let flags = &self.flags;
        match flags.processes {
            None if flags.baseline.is_some() => Some("--baseline needs --processes"),
            Some(_) if flags.memory || flags.report.is_some() || self.trace.is_some() => {
                Some("--processes cannot be used with --memory, --report or trace")
            }
            _ => None,
        }
    }
}

#[derive(Debug, Args)]
pub(super) struct Flags {
    /// List the cases and their contenders, and run nothing
    #[arg(short, long, global = true)]
    pub(super) list: bool,

    /// Run only these contenders; ratios are the first one's time over each other's
    #[arg(
        short,
        long,
        global = true,
        value_name = "NAMES",
        value_delimiter = ','
    )]
    pub(super) contenders: Vec<String>,

    /// Thread counts, such as 1,2,8, or `sweep` for the powers of two up to all cores
    #[arg(short, long, global = true, value_name = "COUNTS", value_parser = parse_threads)]
    threads: Option<Threads>,

    /// Multiply the amount of work by this, from 0.001 to 100
    #[arg(short, long, global = true, value_name = "FACTOR", default_value = "1")]
    scale: Scale,

    /// Time each contender exactly this often, in place of --seconds
    #[arg(short, long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,

    /// Keep timing each case for this long, and for at least three rounds
    #[arg(long, global = true, default_value = "0.5", value_parser = parse_seconds)]
    seconds: Duration,

    /// Measure in this many fresh processes, and print each figure's median and range
    #[arg(short, long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) processes: Option<u16>,

    /// With --processes: alternate with another build of tsbench, and compare the two
    #[arg(long, global = true, value_name = "PROGRAM")]
    pub(super) baseline: Option<PathBuf>,

    /// Also report each contender's peak heap, from a run that is not timed
    #[arg(short, long, global = true)]
    pub(super) memory: bool,

    /// Print JSON in place of the table
    #[arg(long, global = true)]
    pub(super) json: bool,

    /// Also write DIR/index.html, one self-contained page with charts
    #[arg(long, global = true, value_name = "DIR")]
    pub(super) report: Option<PathBuf>,
}

impl Flags {
    pub(super) fn settings(&self) -> Settings {
        Settings {
            threads: self.threads.clone().map(|threads| threads.0),
            scale: self.scale,
        }
    }

    pub(super) fn method(&self) -> Method {
        let exactly = self.rounds.map(|rounds| Rounds::Exactly(rounds.into()));
        Method {
            rounds: exactly.unwrap_or(Rounds::Fill(self.seconds)),
            memory: self.memory,
        }
    }
}

/// Reads the process's arguments. Exits after `--help` or a bad argument.
pub(super) fn parse(suites: &[Suite], overview: &[Contest]) -> Request {
    let has_overview = !overview.is_empty();
    let mut arguments: Vec<_> = env::args_os().collect();
    if has_overview && arguments.len() == 1 {
        arguments.push(OVERVIEW.into());
    }
    let mut command = command(suites, has_overview);
    let matches =
        (command.try_get_matches_from_mut(arguments)).unwrap_or_else(|error| error.exit());
    let flags = Flags::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let is_chosen = |suite: &&Suite| match matches.subcommand_name() {
        None => suite.by_default,
        Some(name) => name == ALL || name == TRACE || name == suite.name,
    };
    let mut contests = match matches.subcommand_name() {
        Some(OVERVIEW) => overview.to_vec(),
        _ => Vec::new(),
    };
    // Several processes report to each other in JSON.
    contests.retain(|contest| contest.in_json || !(flags.json || flags.processes.is_some()));
    let chosen = suites.iter().filter(is_chosen).copied();
    let request = Request {
        command: matches.subcommand_name().map(Into::into),
        suites: chosen.chain(contests.iter().map(|c| c.suite)).collect(),
        contests,
        filters: matches
            .subcommand()
            .map_or(Vec::new(), |(_, sub)| filters(sub)),
        trace: (matches.subcommand_matches(TRACE)).and_then(|sub| sub.get_one(OUTPUT).cloned()),
        flags,
    };
    match request.conflict() {
        Some(message) => command.error(ErrorKind::ArgumentConflict, message).exit(),
        None => request,
    }
}

fn command(suites: &[Suite], has_overview: bool) -> Command {
    let runner = |name: &'static str, about: &'static str| {
        let help = "Run only the case of this name, or else those whose names contain it";
        let filter = Arg::new(FILTER).num_args(0..).help(help);
        Command::new(name).about(about).arg(filter)
    };
    let case = Arg::new(FILTER).value_name("CASE").required(true);
    let output = Arg::new(OUTPUT).short('o').long(OUTPUT).value_name("FILE");
    let output = output
        .default_value("trace.json")
        .value_parser(clap::value_parser!(PathBuf));
    let trace = Command::new(TRACE)
        .about("Run one case once and write a Chrome trace, for Perfetto (cargo feature `trace`)")
        .arg(case.help("The name of the case, from any suite"))
        .arg(output.help("Where to write the trace"));
    let overview =
        "Wins, ties and losses in fork-join, futures, requests and loops; runs with no arguments";
    Flags::augment_args(Command::new("tsbench"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .after_help(EXAMPLES)
        .subcommands(has_overview.then(|| runner(OVERVIEW, overview)))
        .subcommands(suites.iter().map(|suite| runner(suite.name, suite.about)))
        .subcommand(runner(ALL, "Every suite"))
        .subcommand(trace)
}

fn filters(matches: &ArgMatches) -> Vec<String> {
    matches
        .get_many(FILTER)
        .into_iter()
        .flatten()
        .cloned()
        .collect()
}

#[derive(Clone, Debug)]
struct Threads(Vec<usize>);

fn parse_threads(text: &str) -> Result<Threads, String> {
    if text == "sweep" {
        let powers = (0..=cores().ilog2()).map(|exponent| 1 << exponent);
        return Ok(Threads(powers.chain([cores()]).collect()));
    }
    let count = |word: &str| {
        word.trim()
            .parse()
            .ok()
            .filter(|n| (1..=MAX_THREADS).contains(n))
    };
    let counts: Option<_> = text.split(',').map(count).collect();
    counts.map(Threads).ok_or_else(|| {
        format!("expected `sweep`, or numbers from 1 to {MAX_THREADS} with commas between them")
    })
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|s| Duration::try_from_secs_f64(s).ok());
    seconds.ok_or("expected a number of seconds, such as 0.5")
}
