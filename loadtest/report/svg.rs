//! Latency by percentile: a panel for each scenario, with a line for each server, or for each
//! command when there is only one server. Both axes are logarithmic.

use super::{Report, text, units};
use crate::stats::{Scenario, Series};

const WIDTH: f64 = 900.0;
const HEADER_HEIGHT: f64 = 56.0;
const PANEL_HEIGHT: f64 = 360.0;
const PLOT_LEFT: f64 = 76.0;
const PLOT_WIDTH: f64 = 590.0;
const PLOT_TOP: f64 = 40.0;
const PLOT_HEIGHT: f64 = 270.0;
const LEGEND_ROW_HEIGHT: f64 = 36.0;
const POINTS_PER_NINE: u32 = 40;
const NINES: [&str; 6] = ["0%", "90%", "99%", "99.9%", "99.99%", "99.999%"];
/// Distinguishable with the common kinds of colour blindness.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];

pub fn document(report: &Report) -> String {
    let height = HEADER_HEIGHT + PANEL_HEIGHT * report.scenarios.len() as f64;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
         viewBox='0 0 {WIDTH} {height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='{WIDTH}' height='{height}' fill='white'/>\n"
    );
    svg += &label(PLOT_LEFT, 28.0, "font-size='18' font-weight='bold'", "Latency by percentile");
    svg += &label(PLOT_LEFT, 48.0, "fill='#555'", &text::conditions(report.options));
    for (index, scenario) in report.scenarios.iter().enumerate() {
        let top = HEADER_HEIGHT + PANEL_HEIGHT * index as f64;
        svg += &format!("<g transform='translate(0,{top})'>\n{}</g>\n", panel(report, scenario));
    }
    svg + "</svg>\n"
}

fn panel(report: &Report, scenario: &Scenario) -> String {
    let overall: Vec<_> = scenario.measurements.iter().map(|m| m.tally.overall()).collect();
    let mut lines: Vec<(&String, &Series)> = match &scenario.measurements[..] {
        [only] => {
            let series = only.tally.commands.iter().chain([&only.tally.push_to_pop]);
            series.map(|series| (&series.name, series)).collect()
        }
        _ => report.options.servers.iter().map(|server| &server.name).zip(&overall).collect(),
    };
    lines.retain(|(_, series)| !series.latency.is_empty());
    let curves: Vec<_> = lines.iter().map(|(_, series)| curve(series)).collect();
    let latencies = || curves.iter().flatten().map(|&(_, ns)| ns);
    let ticks = units::round_times(latencies().min().unwrap_or(0), latencies().max().unwrap_or(0));
    let (low, high) = ((ticks[0] as f64).ln(), (ticks[ticks.len() - 1] as f64).ln());
    let y = |ns: u64| PLOT_TOP + PLOT_HEIGHT * (high - (ns.max(1) as f64).ln()) / (high - low);

    let mut svg = label(PLOT_LEFT, 28.0, "font-size='14' font-weight='bold'", &scenario.title());
    svg += &grid(&ticks, y);
    for (index, ((name, series), curve)) in lines.iter().zip(&curves).enumerate() {
        let colour = COLOURS[index % COLOURS.len()];
        svg += &line(curve.iter().map(|&(nines, ns)| (x(nines), y(ns))), colour, 2);
        let left = PLOT_LEFT + PLOT_WIDTH + 16.0;
        let top = PLOT_TOP + 6.0 + LEGEND_ROW_HEIGHT * index as f64;
        let [p99, p999] = [99.0, 99.9].map(|p| units::time(series.latency.value_at_percentile(p)));
        svg += &line([(left, top), (left + 18.0, top)], colour, 3);
        svg += &label(left + 24.0, top + 4.0, "font-weight='bold'", name);
        svg += &label(left + 24.0, top + 19.0, "fill='#555'", &format!("p99 {p99}, p99.9 {p999}"));
    }
    svg
}

/// Points of (nines, nanoseconds), as far as there are samples to tell.
fn curve(Series { latency, .. }: &Series) -> Vec<(f64, u64)> {
    let max_nines = (latency.len() as f64).log10().min((NINES.len() - 1) as f64);
    let steps = (0..).map(|step| f64::from(step) / f64::from(POINTS_PER_NINE));
    let point = |nines: f64| (nines, latency.value_at_quantile(1.0 - 10f64.powf(-nines)));
    steps.take_while(|&nines| nines <= max_nines).map(point).collect()
}

fn x(nines: f64) -> f64 {
    PLOT_LEFT + PLOT_WIDTH * nines / (NINES.len() - 1) as f64
}

fn grid(ticks: &[u64], y: impl Fn(u64) -> f64) -> String {
    let mut svg = String::new();
    for &ns in ticks {
        svg += &line([(PLOT_LEFT, y(ns)), (PLOT_LEFT + PLOT_WIDTH, y(ns))], "#dddddd", 1);
        svg += &label(PLOT_LEFT - 8.0, y(ns) + 4.0, "text-anchor='end'", &units::time(ns));
    }
    let bottom = PLOT_TOP + PLOT_HEIGHT;
    let marks = (0..).map(f64::from).zip(NINES).chain([(2f64.log10(), "50%")]);
    for (nines, name) in marks {
        svg += &line([(x(nines), PLOT_TOP), (x(nines), bottom)], "#dddddd", 1);
        svg += &label(x(nines), bottom + 18.0, "text-anchor='middle'", name);
    }
    svg
}

fn line(points: impl IntoIterator<Item = (f64, f64)>, colour: &str, width: u32) -> String {
    let points: Vec<_> = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let points = points.join(" ");
    format!("<polyline points='{points}' fill='none' stroke='{colour}' stroke-width='{width}'/>\n")
}

fn label(x: f64, y: f64, attributes: &str, text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<text x='{x:.1}' y='{y:.1}' {attributes}>{text}</text>\n")
}

#[cfg(test)]
mod tests {
    #[test]
    fn labels_are_escaped() {
        assert!(super::label(0.0, 0.0, "", "<a&b>").contains(">&lt;a&amp;b&gt;</text>"));
    }
}
