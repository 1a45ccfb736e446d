//! Numbers with three significant digits and a unit.

use crate::harness::Unit;

/// Such as "12.3 ms", "4.50 MB" or "17".
pub(crate) fn figure(value: f64, unit: Unit) -> String {
    let steps: &[(f64, &str)] = match unit {
        Unit::Seconds => &[(1e-9, " ns"), (1e-6, " µs"), (1e-3, " ms"), (1.0, " s")],
        Unit::Bytes => &[(1.0, " B"), (1e3, " kB"), (1e6, " MB"), (1e9, " GB")],
        Unit::PerSecond => &[(1.0, "/s"), (1e3, " k/s"), (1e6, " M/s"), (1e9, " G/s")],
        Unit::Count => &[(1.0, ""), (1e3, " k"), (1e6, " M"), (1e9, " G")],
    };
    // 999.6 would round to four digits, so it takes the next step.
    let fitting = steps.iter().rfind(|(size, _)| value.abs() >= size * 0.9995);
    let (size, suffix) = fitting.unwrap_or(&steps[0]);
    let scaled = value / size;
    let decimals = match scaled.abs() {
        _ if value == 0.0 || (unit != Unit::Seconds && *size == 1.0 && value.fract() == 0.0) => 0,
        99.95.. => 0,
        9.995.. => 1,
        0.1.. => 2,
        0.001.. => 4,
        _ => return format!("{scaled:.1e}{suffix}"),
    };
    format!("{scaled:.decimals$}{suffix}")
}

/// Two decimals, unless those would show next to nothing.
pub(crate) fn ratio(value: f64) -> String {
    match value {
        0.1.. => format!("{value:.2}"),
        _ => figure(value, Unit::Count),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_have_three_digits_and_a_unit() {
        for (value, unit, text) in [
            (0.012_34, Unit::Seconds, "12.3 ms"),
            (0.000_999_9, Unit::Seconds, "1.00 ms"),
            (0.0, Unit::Seconds, "0 ns"),
            (17.0, Unit::Count, "17"),
            (1.5, Unit::Count, "1.50"),
            (0.001_2, Unit::Count, "0.0012"),
            (0.000_012, Unit::Count, "1.2e-5"),
            (4.5e6, Unit::Bytes, "4.50 MB"),
            (2.5e8, Unit::PerSecond, "250 M/s"),
        ] {
            assert_eq!(figure(value, unit), text);
        }
    }
}
