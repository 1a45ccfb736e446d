//! Draws the charts, with plotters.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::ratio_scale::RatioScale;
use crate::harness::Unit;
use crate::output::figures::{self, figure};

const GRID: RGBColor = RGBColor(226, 230, 234);
const INK: RGBColor = RGBColor(60, 66, 74);
/// A logarithmic scale of seconds has no place for 0, so it ends at a nanosecond.
const LEAST_EXPONENT: f64 = -9.0;

/// The values of one contender. `None` where it did not take part.
pub(super) struct Series {
    pub(super) name: String,
    pub(super) colour: RGBColor,
    pub(super) values: Vec<Option<f64>>,
}

/// Evenly spaced positions along the bottom of a chart.
pub(super) struct Axis {
    pub(super) name: String,
    pub(super) labels: Vec<String>,
}

/// Starts with Okabe and Ito's colours, which stay apart for colour-blind readers.
pub(super) fn colour(index: usize) -> RGBColor {
    const PALETTE: [u32; 14] = [
        0x0072b2, 0xe69f00, 0x009e73, 0xcc79a7, 0xd55e00, 0x56b4e9, 0x222222, 0x999999, 0x6a3d9a,
        0xb5b51b, 0x8c510a, 0xe7298a, 0x7fd37f, 0x00494d,
    ];
    let [_, red, green, blue] = PALETTE[index % PALETTE.len()].to_be_bytes();
    RGBColor(red, green, blue)
}

/// A figure without the zeros that only show its precision.
pub(super) fn tick(value: f64, unit: Unit) -> String {
    let text = figure(value, unit);
    let digits = text.find([' ', '/']).unwrap_or(text.len());
    let (number, suffix) = text.split_at(digits);
    match number.parse::<f64>() {
        Ok(0.0) | Err(_) => "0".into(),
        Ok(number) => format!("{number}{suffix}"),
    }
}

/// Lines on a scale that starts at zero.
pub(super) fn lines(x: &Axis, unit: Unit, series: &[Series]) -> Result<String> {
    // A few events in a million jobs should look like nothing, not like a trend.
    let least = if unit == Unit::Count { 1.0 } else { 0.0 };
    let top = values(series).fold(least, f64::max);
    let range = 0.0..if top > 0.0 { 1.1 * top } else { 1.0 };
    line_chart(x, series, range, 6, |value| value, |y| tick(y, unit))
}

/// Lines of seconds on a logarithmic scale.
pub(super) fn log_times(x: &Axis, series: &[Series]) -> Result<String> {
    let range = decades(series);
    let ticks = (range.end - range.start) as usize + 1;
    line_chart(x, series, range, ticks, log_seconds, decade_label)
}

fn log_seconds(seconds: f64) -> f64 {
    seconds.log10().max(LEAST_EXPONENT)
}

/// The exponents of the powers of ten that enclose all values.
fn decades(series: &[Series]) -> Range<f64> {
    let exponents = || values(series).map(log_seconds);
    let least = exponents().fold(0.0, f64::min).floor();
    least..exponents().fold(least + 1.0, f64::max).ceil()
}

fn decade_label(exponent: f64) -> String {
    let label = tick(10_f64.powf(exponent), Unit::Seconds);
    match exponent {
        ..=LEAST_EXPONENT => format!("≤ {label}"),
        _ => label,
    }
}

/// Panels side by side, each with a labelled dot for every row, on one logarithmic scale of
/// seconds. It has its own title and background, so it can stand outside the page.
pub(super) fn time_dots(
    title: &str,
    subtitle: &str,
    rows: &[String],
    panels: &[Series],
) -> Result<String> {
    const WIDTH: i32 = 760;
    const NAMES_WIDTH: i32 = 165;
    /// After each panel, for the label of a dot at its end.
    const GAP: i32 = 62;
    const TOP: i32 = 78;
    const ROW_HEIGHT: i32 = 22;

    let middle_of = |row: usize| TOP + ROW_HEIGHT * row as i32 + ROW_HEIGHT / 2;
    let bottom = TOP + ROW_HEIGHT * rows.len() as i32;
    let panel_width = (WIDTH - NAMES_WIDTH) / panels.len().max(1) as i32;
    let Range { start, end } = decades(panels);
    let (text, centred) = (font(HPos::Left), font(HPos::Center));
    let bold = |size: i32| {
        let font = ("sans-serif", size).into_font().style(FontStyle::Bold);
        font.color(&INK).pos(text.pos)
    };
    canvas((WIDTH as u32, bottom as u32 + 28), |area| {
        area.fill(&WHITE)?;
        area.draw_text(title, &bold(18), (8, 16))?;
        area.draw_text(subtitle, &text, (8, 36))?;
        for (row, name) in rows.iter().enumerate() {
            area.draw_text(name, &text, (8, middle_of(row)))?;
        }
        for (index, panel) in panels.iter().enumerate() {
            let left = NAMES_WIDTH + panel_width * index as i32;
            let x_of = |exponent: f64| {
                left + (f64::from(panel_width - GAP) * (exponent - start) / (end - start)) as i32
            };
            area.draw_text(&panel.name, &bold(15), (left, TOP - 12))?;
            for exponent in (start as i32..=end as i32).map(f64::from) {
                let x = x_of(exponent);
                area.draw(&PathElement::new([(x, TOP), (x, bottom)], GRID))?;
                area.draw_text(&decade_label(exponent), &centred, (x, bottom + 12))?;
            }
            for (row, seconds) in panel.values.iter().enumerate() {
                let Some(seconds) = *seconds else { continue };
                let (x, y) = (x_of(log_seconds(seconds)), middle_of(row));
                area.draw(&PathElement::new([(left, y), (x, y)], panel.colour))?;
                area.draw(&Circle::new((x, y), 4, panel.colour.filled()))?;
                area.draw_text(&figure(seconds, Unit::Seconds), &text, (x + 8, y))?;
            }
        }
        Ok(())
    })
}

fn line_chart(
    x: &Axis,
    series: &[Series],
    y_range: Range<f64>,
    y_ticks: usize,
    height: impl Fn(f64) -> f64,
    y_label: impl Fn(f64) -> String,
) -> Result<String> {
    canvas((358, 230), |area| {
        let bottom = y_range.start;
        let mut chart = ChartBuilder::on(area)
            .margin(10)
            .x_label_area_size(34)
            .y_label_area_size(54)
            .build_cartesian_2d(-0.4..x.labels.len() as f64 - 0.6, y_range)?;
        chart
            .configure_mesh()
            .x_labels(0)
            .x_desc(&x.name)
            .y_labels(y_ticks)
            .y_label_formatter(&|&y| y_label(y))
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GRID)
            .label_style(font(HPos::Center))
            .draw()?;
        // More labels than these would run into each other.
        let stride = x.labels.len().div_ceil(8).max(1);
        for (index, label) in x.labels.iter().enumerate().step_by(stride) {
            let (left, top) = chart.backend_coord(&(index as f64, bottom));
            area.draw_text(label, &font(HPos::Center), (left, top + 12))?;
        }
        // Ours is the first, and is drawn last so that nothing hides it.
        for Series { colour, values, .. } in series.iter().rev() {
            let points: Vec<_> = (values.iter().enumerate())
                .filter_map(|(index, value)| Some((index as f64, height((*value)?))))
                .collect();
            chart.draw_series([PathElement::new(points.clone(), colour.stroke_width(2))])?;
            chart.draw_series(
                points
                    .iter()
                    .map(|&point| Circle::new(point, 3, colour.filled())),
            )?;
        }
        Ok(())
    })
}

/// A bar from 1 for each ratio, on a logarithmic scale so that half and double look alike.
pub(super) fn ratio_bars(ours: &str, rows: &[String], series: &[Series]) -> Result<String> {
    const BAR_PIXELS: f64 = 13.0;
    const ROW_GAP: f64 = 0.6;

    let bars_of = |row: usize| {
        series
            .iter()
            .filter_map(move |s| Some((s.colour, s.values[row]?)))
    };
    let height: f64 = (0..rows.len())
        .map(|row| bars_of(row).count() as f64 + ROW_GAP)
        .sum();
    let longest = rows
        .iter()
        .map(|row| row.chars().count())
        .max()
        .unwrap_or(0);
    let scale = RatioScale::holding(values(series));
    canvas((556, (height * BAR_PIXELS) as u32 + 48), |area| {
        let mut chart = ChartBuilder::on(area)
            .margin_top(22)
            .margin_left((7 * longest as u32).clamp(90, 220))
            .x_label_area_size(26)
            .build_cartesian_2d(scale.range(), height..0.0)?;
        for (x, label) in scale.ticks() {
            chart.draw_series([PathElement::new([(x, 0.0), (x, height)], GRID)])?;
            let (left, bottom) = chart.backend_coord(&(x, height));
            area.draw_text(&label, &font(HPos::Center), (left, bottom + 12))?;
        }
        let (centre, _) = chart.backend_coord(&(0.0, 0.0));
        area.draw_text(
            &format!("← {ours} faster"),
            &font(HPos::Right),
            (centre - 10, 12),
        )?;
        area.draw_text(
            &format!("{ours} slower →"),
            &font(HPos::Left),
            (centre + 10, 12),
        )?;

        let mut y = 0.0;
        for (row, name) in rows.iter().enumerate() {
            let (_, rule) = chart.backend_coord(&(0.0, y));
            area.draw(&PathElement::new([(0, rule), (556, rule)], GRID))?;
            y += ROW_GAP / 2.0;
            let (_, middle) = chart.backend_coord(&(0.0, y + bars_of(row).count() as f64 / 2.0));
            area.draw_text(name, &font(HPos::Left), (0, middle))?;
            for (colour, ratio) in bars_of(row) {
                // No logarithmic scale holds 0, so it gets only its label.
                let end = if ratio > 0.0 { ratio.log2() } else { 0.0 };
                chart.draw_series([Rectangle::new(
                    [(0.0, y + 0.1), (end, y + 0.9)],
                    colour.filled(),
                )])?;
                let (side, gap) = if ratio < 1.0 {
                    (HPos::Right, -4)
                } else {
                    (HPos::Left, 4)
                };
                let (left, top) = chart.backend_coord(&(end, y + 0.5));
                area.draw_text(&figures::ratio(ratio), &font(side), (left + gap, top))?;
                y += 1.0;
            }
            y += ROW_GAP / 2.0;
        }
        chart.draw_series([PathElement::new([(0.0, 0.0), (0.0, height)], INK)])?;
        Ok(())
    })
}

fn values(series: &[Series]) -> impl Iterator<Item = f64> {
    series
        .iter()
        .flat_map(|series| series.values.iter().flatten().copied())
}

fn font(alignment: HPos) -> TextStyle<'static> {
    let font = ("sans-serif", 15).into_font().color(&INK);
    font.pos(Pos::new(alignment, VPos::Center))
}

fn canvas(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    draw(&area)?;
    area.present()?;
    drop(area);
    Ok(svg)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bars(ratios: &[f64]) -> String {
        let series = Series {
            name: "peer".into(),
            colour: colour(0),
            values: ratios.iter().copied().map(Some).collect(),
        };
        ratio_bars("ts", &vec!["case".into(); ratios.len()], &[series]).unwrap()
    }

    fn attribute(element: &str, name: &str) -> f64 {
        let (_, rest) = element.split_once(&format!(" {name}=\"")).unwrap();
        rest.split('"').next().unwrap().parse().unwrap()
    }

    #[test]
    fn every_bar_ends_at_its_value_on_the_axis() {
        for ratios in [[0.03, 0.125, 15.0], [0.9, 1.1, 2.0], [1e-5, 0.5, 3e4]] {
            let svg = bars(&ratios);
            let tick = |label: &str| {
                let mut texts = svg.split("<text");
                let text = texts.find(|text| text.contains(&format!(">\n{label}\n<")));
                text.map(|text| attribute(text, "x"))
            };
            let one = tick("1").unwrap();
            let (x, value) = [("8", 8_f64), ("16", 16.0), ("4096", 4096.0)]
                .into_iter()
                .find_map(|(label, value)| Some((tick(label)?, value)))
                .unwrap();
            let rectangles: Vec<&str> = svg.split("<rect").skip(1).collect();
            assert_eq!(rectangles.len(), ratios.len());
            for (bar, ratio) in rectangles.into_iter().zip(ratios) {
                let (left, width) = (attribute(bar, "x"), attribute(bar, "width"));
                let end = if ratio < 1.0 { left } else { left + width };
                let expected = one + (x - one) * ratio.log(value);
                assert!((end - expected).abs() < 3.0, "{ratio}: {end} {expected}");
                assert!((90.0..530.0).contains(&end), "{ratio}: {end}");
            }
        }
    }

    #[test]
    fn what_a_logarithmic_scale_cannot_hold_is_labelled() {
        let svg = bars(&[0.0]);
        assert!(svg.contains(">\n0\n<"), "{svg}");
        assert_eq!(attribute(svg.split_once("<rect").unwrap().1, "width"), 0.0);
        assert_eq!(decade_label(log_seconds(0.0)), "≤ 1 ns");
        assert_eq!(decade_label(log_seconds(1e-8)), "10 ns");
    }
}
