//! One self-contained HTML page: no script, and nothing fetched.

mod charts;
mod html;
mod ratio_scale;
mod svg;

use std::fmt::Write;

use anyhow::Result;

use self::charts::Gallery;
use self::html::Text;
use super::figures::figure;
use super::grid::{Column, columns, title};
use crate::harness::{CaseResult, Results, SuiteResult, Unit};

const STYLE: &str = include_str!("style.css");

pub(crate) fn page(results: &Results) -> Result<String> {
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>tsbench report</title>\n<style>\n{STYLE}</style>\n<h1>tsbench report</h1>\n"
    );
    write_preface(&mut page, results)?;
    for (index, suite) in results.suites.iter().enumerate() {
        writeln!(page, "<h2 id=\"suite-{index}\">{}</h2>", Text(&suite.name))?;
        write_suite(&mut page, suite)?;
    }
    Ok(page + "</html>\n")
}

/// The file name and SVG of each chart of response times, for use outside the page.
pub(crate) fn standalone_charts(results: &Results) -> Result<Vec<(String, String)>> {
    let mut files = Vec::new();
    for suite in &results.suites {
        for case in &suite.cases {
            if let Some(chart) = charts::response_chart(case)? {
                let stem = format!("{}-{}-{}", suite.name, case.name, case.threads);
                let stem = stem.replace(|c: char| !c.is_alphanumeric(), "-");
                files.push((stem + ".svg", chart));
            }
        }
    }
    Ok(files)
}

fn write_preface(page: &mut String, results: &Results) -> Result<()> {
    let machine = &results.machine;
    for warning in results.warnings() {
        writeln!(
            page,
            "<p class=\"warning\">Warning: {}.</p>",
            Text(&warning)
        )?;
    }
    let facts = [
        (
            "Processor",
            format!("{}, {} cores", machine.processor, machine.cores),
        ),
        ("System", machine.system.clone()),
        ("Versions", machine.versions.join(", ")),
    ];
    let physical = (machine.physical_cores).map(|cores| ("Physical cores", cores.to_string()));
    let fences = (machine.heavy_fences).map(|used| {
        (
            "Heavy fences",
            if used { "in use" } else { "not in use" }.into(),
        )
    });
    let memory = (results.peak_resident_bytes)
        .map(|bytes| ("Peak memory", figure(bytes as f64, Unit::Bytes)));
    page.push_str("<dl>\n");
    for (name, value) in facts
        .into_iter()
        .chain(physical)
        .chain(fences)
        .chain(memory)
    {
        writeln!(page, "<dt>{name}</dt><dd>{}</dd>", Text(&value))?;
    }
    page.push_str(
        "</dl>\n<p>The contenders of a case ran in alternation in one process, and every answer \
         was checked. Each figure is a median over the rounds. Spread is the distance between \
         the quartiles, over the median: where the slower is behind by less than that, it is a tie.\
         </p>\n<nav>",
    );
    for (index, suite) in results.suites.iter().enumerate() {
        write!(page, "<a href=\"#suite-{index}\">{}</a>", Text(&suite.name))?;
    }
    Ok(writeln!(page, "</nav>")?)
}

fn write_suite(page: &mut String, suite: &SuiteResult) -> Result<()> {
    writeln!(
        page,
        "<p>{}. Scale {}.</p>",
        Text(&suite.about),
        suite.scale
    )?;
    for Gallery {
        heading,
        note,
        figures,
    } in charts::galleries(&suite.cases)?
    {
        writeln!(page, "<h3>{heading}</h3>\n<p>{note}</p>")?;
        writeln!(page, "<div class=\"gallery\">\n{}</div>", figures.concat())?;
    }
    page.push_str("<details>\n<summary>All figures of this suite</summary>\n");
    let cases: Vec<_> = suite
        .cases
        .iter()
        .map(|case| (case, columns(case)))
        .collect();
    for alike in cases.chunk_by(|a, b| headings(&a.1).eq(headings(&b.1))) {
        write_table(page, alike)?;
    }
    Ok(writeln!(page, "</details>")?)
}

fn headings(columns: &[Column]) -> impl Iterator<Item = &String> {
    columns.iter().map(|column| &column.heading)
}

fn write_table(page: &mut String, cases: &[(&CaseResult, Vec<Column>)]) -> Result<()> {
    page.push_str("<div class=\"scroll\"><table>\n<thead><tr><th>case</th>");
    for heading in headings(&cases[0].1) {
        write!(page, "<th>{}</th>", Text(heading))?;
    }
    page.push_str("</tr></thead>\n");
    for (case, columns) in cases {
        let rows = case.contenders.len();
        let title = title(&case.name, case.threads, case.parameter.as_ref());
        let (title, about) = (Text(&title), Text(&case.about));
        page.push_str("<tbody>\n");
        for row in 0..rows {
            page.push_str("<tr>");
            if row == 0 {
                write!(
                    page,
                    "<th rowspan=\"{rows}\">{title}<small>{about}</small></th>"
                )?;
            }
            for column in columns {
                write!(page, "<td>{}</td>", Text(&column.cells[row]))?;
            }
            page.push_str("</tr>\n");
        }
        page.push_str("</tbody>\n");
    }
    Ok(writeln!(page, "</table></div>")?)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::harness::{Case, Contender, Distribution, Machine, Method, Rounds, Sample, measure};

    /// A page with every kind of chart, in which every name is `text` and every time is `time`.
    fn page_of(text: &'static [&'static str; 1], time: Duration) -> String {
        let [name] = *text;
        let contender = |name: String| {
            let waits = Distribution::of(vec![time]).unwrap();
            let sample = Sample::new(time)
                .metric(text[0], Unit::Count, 0.0)
                .waits(waits);
            Contender::new(name, || Ok(move || Ok(sample.clone())))
        };
        let case = |threads| {
            let case = Case::new(name, name, threads).measuring(name);
            case.contender(contender(name.into()))
                .contender(contender(format!("{name}2")))
        };
        let swept = case(1).parameter(name, Unit::Seconds, 0.0);
        let method = Method {
            rounds: Rounds::Exactly(1),
            memory: false,
        };
        let compared = case(1).comparing(text, name);
        let cases = [case(1).counting(text), compared, case(2), swept];
        let results = Results {
            machine: Machine {
                processor: name.into(),
                ..Machine::detect()
            },
            peak_resident_bytes: None,
            stolen_share: None,
            suites: vec![SuiteResult {
                name: name.into(),
                about: name.into(),
                scale: 1.0,
                cases: cases.map(|case| measure(case, method).unwrap()).into(),
            }],
        };
        page(&results).unwrap()
    }

    #[test]
    fn names_stay_text_in_every_kind_of_chart() {
        let page = page_of(&["<script>\"&"], Duration::from_millis(1));
        assert_eq!(page.matches("<h3>").count(), 6);
        assert!(page.contains("&#60;script&#62;&#34;&#38;"));
        assert!(!page.contains("<script"));
    }

    #[test]
    fn times_of_zero_are_drawn() {
        let page = page_of(&["case"], Duration::ZERO);
        assert_eq!(page.matches("<h3>").count(), 6);
        assert!(!page.contains("NaN"));
    }
}
