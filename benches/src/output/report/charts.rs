//! Decides which charts a suite's results allow. No chart knows a suite by name.

use std::fmt::Write;

use anyhow::Result;

use super::html::Text;
use super::svg::{self, Axis, Series};
use crate::distinct::distinct;
use crate::harness::{CaseResult, ContenderResult, Unit};
use crate::output::figures::figure;
use crate::output::grid::{threads_label, title};

/// Charts of one kind, as HTML.
pub(super) struct Gallery {
    pub(super) heading: &'static str,
    pub(super) note: &'static str,
    pub(super) figures: Vec<String>,
}

type Cases<'a> = [&'a CaseResult];
type Draw = fn(&Family<'_>) -> Result<Vec<String>>;

const KINDS: [(&str, &str, Draw); 6] = [
    (
        "Response times",
        "From a request's planned arrival to its answer. \
         Further left is better; the scale is logarithmic.",
        responses,
    ),
    (
        "Time against peers",
        "Each bar is the time of the first contender over that of another. \
         A bar to the left of 1 is a win for the first, and one to the right is a loss. \
         The scale is logarithmic, and grows to hold each chart's longest bar.",
        ratios,
    ),
    ("Scaling", "The same work on more threads.", scaling),
    (
        "Wait distributions",
        "How long a job waited to start, or a request for its answer, at each percentile. \
         Lower is better; the scale is logarithmic.",
        waits,
    ),
    ("Sweeps", "The same work as one setting changes.", sweeps),
    (
        "Counts",
        "What the scheduler does as workers are added. Flat is best.",
        counts,
    ),
];

pub(super) fn galleries(cases: &[CaseResult]) -> Result<Vec<Gallery>> {
    let cases: Vec<&CaseResult> = cases.iter().collect();
    let families = groups(&cases, |case| {
        let telling = if is_crowded(case) { usize::MAX } else { 1 };
        let names = case.contenders.iter().map(|contender| &contender.name);
        names.take(telling).collect::<Vec<_>>()
    });
    let families: Vec<Family> = families.into_iter().map(Family::new).collect();
    let mut galleries = Vec::new();
    for (heading, note, draw) in KINDS {
        let figures = families
            .iter()
            .map(draw)
            .collect::<Result<Vec<_>>>()?
            .concat();
        if !figures.is_empty() {
            galleries.push(Gallery {
                heading,
                note,
                figures,
            });
        }
    }
    Ok(galleries)
}

/// Cases across whose charts each contender keeps one colour. They have the same first contender
/// or, if they are [crowded](is_crowded), all the same contenders.
struct Family<'a> {
    cases: Vec<&'a CaseResult>,
    names: Vec<&'a String>,
}

impl<'a> Family<'a> {
    fn new(cases: Vec<&'a CaseResult>) -> Self {
        let names = distinct(
            cases
                .iter()
                .flat_map(|case| &case.contenders)
                .map(|c| &c.name),
        );
        Self { cases, names }
    }

    fn filter(&self, keep: impl Fn(&CaseResult) -> bool) -> Vec<&'a CaseResult> {
        self.cases
            .iter()
            .copied()
            .filter(|case| keep(case))
            .collect()
    }

    /// A series for each contender that has any value.
    fn series(&self, values: impl Fn(&str) -> Vec<Option<f64>>) -> Vec<Series> {
        let series = self.names.iter().enumerate().map(|(index, &name)| Series {
            name: name.clone(),
            colour: svg::colour(index),
            values: values(name),
        });
        series
            .filter(|series| series.values.iter().any(Option::is_some))
            .collect()
    }

    /// A series for each contender, with a value for each of `cases`.
    fn across(
        &self,
        cases: &Cases,
        value: impl Fn(&ContenderResult) -> Option<f64>,
    ) -> Vec<Series> {
        self.series(|name| {
            cases
                .iter()
                .map(|case| value(contender(case, name)?))
                .collect()
        })
    }

    /// Throughput where all have one, and else time, with a point for each of `cases`.
    fn speed(&self, caption: &str, cases: &Cases, x: &Axis) -> Result<String> {
        let mut contenders = cases.iter().flat_map(|case| &case.contenders);
        let (note, unit, series) = if contenders.all(|c| c.throughput.is_some()) {
            let note = "throughput; higher is better".into();
            (note, Unit::PerSecond, self.across(cases, |c| c.throughput))
        } else {
            let note = format!("{}; lower is better", cases[0].measure);
            (note, Unit::Seconds, self.across(cases, |c| Some(c.median)))
        };
        framed(caption, &note, &series, &svg::lines(x, unit, &series)?)
    }
}

fn responses(family: &Family) -> Result<Vec<String>> {
    let mut figures = Vec::new();
    for case in &family.cases {
        figures.extend(response_chart(case)?.map(|svg| format!("<figure>{svg}</figure>\n")));
    }
    Ok(figures)
}

/// A panel for each metric that `case` compares, with a row for each contender.
pub(super) fn response_chart(case: &CaseResult) -> Result<Option<String>> {
    let Some(comparison) = &case.comparison else {
        return Ok(None);
    };
    let rows: Vec<String> = case.contenders.iter().map(|c| c.name.clone()).collect();
    let panel = |(index, name): (usize, &String)| Series {
        name: name.clone(),
        colour: svg::colour(index),
        values: (case.contenders.iter())
            .map(|c| Some(c.metric(name)?.value))
            .collect(),
    };
    let panels: Vec<Series> = comparison.metrics.iter().enumerate().map(panel).collect();
    let title = title(&case.name, case.threads, case.parameter.as_ref());
    let title = format!("Response times: {title}");
    svg::time_dots(&title, &case.about, &rows, &panels).map(Some)
}

fn ratios(family: &Family) -> Result<Vec<String>> {
    let cases = family.filter(|case| is_plain(case) && case.contenders.len() > 1);
    let (crowded, others): (Vec<_>, Vec<_>) = cases.into_iter().partition(|case| is_crowded(case));
    let by_case = |cases: Vec<&CaseResult>| {
        let rows: Vec<String> = cases.iter().map(|case| case.name.clone()).collect();
        let series = family.across(&cases, |contender| contender.ratio);
        let ours = family.names[0];
        let caption = format!(
            "{ours} against the others, {}",
            threads_label(cases[0].threads)
        );
        framed(
            &caption,
            "",
            &series,
            &svg::ratio_bars(ours, &rows, &series)?,
        )
    };
    let by_contender = |case: &CaseResult| {
        let (ours, others) = (&case.contenders[0].name, &case.contenders[1..]);
        let rows: Vec<String> = others.iter().map(|other| other.name.clone()).collect();
        let bars = Series {
            name: ours.clone(),
            colour: svg::colour(0),
            values: others.iter().map(|other| other.ratio).collect(),
        };
        let caption = title(&case.name, case.threads, None);
        framed(
            &caption,
            &case.about,
            &[],
            &svg::ratio_bars(ours, &rows, &[bars])?,
        )
    };
    let shared = groups(&others, |case| case.threads)
        .into_iter()
        .map(by_case);
    shared
        .chain(crowded.into_iter().map(by_contender))
        .collect()
}

fn scaling(family: &Family) -> Result<Vec<String>> {
    let sweeps = groups(&family.filter(is_plain), |case| &case.name).into_iter();
    sweeps
        .filter(|cases| cases.len() > 1)
        .map(|cases| family.speed(&cases[0].name, &cases, &thread_axis(&cases)))
        .collect()
}

fn waits(family: &Family) -> Result<Vec<String>> {
    let mut figures = Vec::new();
    for case in &family.cases {
        let Some(first) = case.contenders.iter().find_map(|c| c.waits.as_ref()) else {
            continue;
        };
        let label = |fraction: f64| match fraction {
            1.0 => "max".into(),
            _ => ((fraction * 1e4).round() / 1e2).to_string(),
        };
        let x = Axis {
            name: "percentile".into(),
            labels: first
                .quantiles
                .iter()
                .map(|point| label(point.fraction))
                .collect(),
        };
        let series = family.series(|name| {
            let waits = contender(case, name).and_then(|c| c.waits.as_ref());
            let points = waits.iter().flat_map(|waits| &waits.quantiles);
            points.map(|point| Some(point.seconds)).collect()
        });
        let caption = title(&case.name, case.threads, case.parameter.as_ref());
        let note = match case.comparison {
            Some(_) => format!("the requests behind \"{}\"", case.measure),
            None => String::new(),
        };
        figures.push(framed(
            &caption,
            &note,
            &series,
            &svg::log_times(&x, &series)?,
        )?);
    }
    Ok(figures)
}

fn sweeps(family: &Family) -> Result<Vec<String>> {
    let cases = family.filter(|case| case.parameter.is_some());
    let draw = |cases: Vec<&CaseResult>| {
        let swept: Vec<_> = cases.iter().flat_map(|case| &case.parameter).collect();
        let x = Axis {
            name: swept[0].name.clone(),
            labels: swept
                .iter()
                .map(|point| svg::tick(point.value, point.unit))
                .collect(),
        };
        family.speed(&title(&cases[0].name, cases[0].threads, None), &cases, &x)
    };
    groups(&cases, |case| (&case.name, case.threads))
        .into_iter()
        .map(draw)
        .collect()
}

fn counts(family: &Family) -> Result<Vec<String>> {
    let mut figures = Vec::new();
    let counted = family.filter(|case| case.comparison.is_none());
    for cases in groups(&counted, |case| &case.name) {
        for name in &cases[0].counts {
            let series = family.across(&cases, |c| Some(c.metric(name)?.value));
            let chart = svg::lines(&thread_axis(&cases), Unit::Count, &series)?;
            figures.push(framed(&cases[0].name, name, &series, &chart)?);
        }
    }
    Ok(figures)
}

/// Too many contenders to tell their bars apart by colour: the case gets a chart of its own.
fn is_crowded(case: &CaseResult) -> bool {
    case.contenders.len() > 4
}

/// Timed, and no point of a sweep.
fn is_plain(case: &CaseResult) -> bool {
    case.parameter.is_none() && case.counts.is_empty()
}

fn contender<'a>(case: &'a CaseResult, name: &str) -> Option<&'a ContenderResult> {
    case.contenders
        .iter()
        .find(|contender| contender.name == name)
}

fn thread_axis(cases: &Cases) -> Axis {
    Axis {
        name: "threads".into(),
        labels: cases
            .iter()
            .map(|case| figure(case.threads as f64, Unit::Count))
            .collect(),
    }
}

fn groups<'a, K: PartialEq>(
    cases: &Cases<'a>,
    key: impl Fn(&'a CaseResult) -> K,
) -> Vec<Vec<&'a CaseResult>> {
    let members = |wanted| {
        cases
            .iter()
            .copied()
            .filter(|case| key(case) == wanted)
            .collect()
    };
    distinct(cases.iter().map(|case| key(case)))
        .into_iter()
        .map(members)
        .collect()
}

/// A chart with its caption and legend.
fn framed(caption: &str, note: &str, series: &[Series], chart: &str) -> Result<String> {
    let (caption, note) = (Text(caption), Text(note));
    let mut html = format!("<figure><figcaption>{caption}<small>{note}</small></figcaption>\n");
    html += "<div class=\"legend\">";
    for Series { name, colour, .. } in series {
        let (red, green, blue, name) = (colour.0, colour.1, colour.2, Text(name));
        write!(
            html,
            "<span><i style=\"background:rgb({red},{green},{blue})\"></i>{name}</span>"
        )?;
    }
    writeln!(html, "</div>\n{chart}</figure>")?;
    Ok(html)
}
