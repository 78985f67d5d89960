//! Speed-up by the number of cores, as SVG: a panel for each depth, and a line for each workload.

use std::fmt::Write;

const PANEL: (f64, f64) = (330.0, 330.0);
const MARGIN: (f64, f64) = (56.0, 78.0);
const LEGEND_WIDTH: f64 = 170.0;
/// Distinguishable with the common kinds of colour blindness. A second round of them is dashed.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];

pub struct Curve {
    pub workload: &'static str,
    pub depth: usize,
    /// Cores, and the speed-up over the first count of them.
    pub points: Vec<(usize, f64)>,
}

fn stroke(index: usize) -> String {
    let dashes = if index < COLOURS.len() { "none" } else { "6 3" };
    let colour = COLOURS[index % COLOURS.len()];
    format!("fill='none' stroke='{colour}' stroke-width='2' stroke-dasharray='{dashes}'")
}

/// The curves come in the order of their depths.
pub fn document(title: &str, curves: &[Curve]) -> Result<String, std::fmt::Error> {
    let panels: Vec<_> = curves.chunk_by(|a, b| a.depth == b.depth).collect();
    let legend_left = (MARGIN.0 + PANEL.0) * panels.len() as f64 + 20.0;
    let (width, height) = (legend_left + LEGEND_WIDTH, MARGIN.1 + PANEL.1 + 48.0);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' width='{width}' \
         font-family='sans-serif' font-size='12'>\n\
         <rect width='{width}' height='{height}' fill='white'/>\n\
         <text x='{}' y='28' font-size='18' font-weight='bold'>{title}</text>\n",
        MARGIN.0
    );
    for (index, curves) in panels.iter().enumerate() {
        let left = MARGIN.0 + (MARGIN.0 + PANEL.0) * index as f64;
        writeln!(svg, "<g transform='translate({left},{})'>", MARGIN.1)?;
        panel(&mut svg, curves)?;
        svg += "</g>\n";
    }
    for (index, curve) in panels[0].iter().enumerate() {
        let y = MARGIN.1 + 8.0 + 20.0 * index as f64;
        writeln!(svg, "<path d='M{legend_left} {y}h26' {}/>", stroke(index))?;
        writeln!(
            svg,
            "<text x='{}' y='{}'>{}</text>",
            legend_left + 32.0,
            y + 4.0,
            curve.workload
        )?;
    }
    Ok(svg + "</svg>\n")
}

/// Both axes are logarithmic.
fn panel(svg: &mut String, curves: &[Curve]) -> std::fmt::Result {
    let most = curves[0].points.last().map_or(2, |last| last.0.max(2)) as f64;
    let x = |cores: f64| PANEL.0 * cores.log(most);
    let y = |speed_up: f64| PANEL.1 * (1.0 - speed_up.log(most));
    let (right, bottom) = PANEL;
    writeln!(svg, "<text y='-12' font-size='14'>Speed-up at depth {}</text>", curves[0].depth)?;
    for &(cores, _) in &curves[0].points {
        let (x, y) = (x(cores as f64), y(cores as f64));
        writeln!(svg, "<path d='M{x:.1} 0V{bottom}M0 {y:.1}H{right}' stroke='#ddd'/>")?;
        writeln!(
            svg,
            "<text x='{x:.1}' y='{}' text-anchor='middle'>{cores}</text>",
            bottom + 16.0
        )?;
        writeln!(svg, "<text x='-6' y='{:.1}' text-anchor='end'>{cores}×</text>", y + 4.0)?;
    }
    writeln!(
        svg,
        "<text x='{}' y='{}' text-anchor='middle'>Cores</text>",
        right / 2.0,
        bottom + 34.0
    )?;
    writeln!(svg, "<path d='M0 {bottom}L{right} 0' stroke='#aaa' stroke-dasharray='2 3'/>")?;
    for (index, curve) in curves.iter().enumerate() {
        let point = |&(cores, speed_up): &(usize, f64)| {
            format!("{:.1},{:.1}", x(cores as f64), y(speed_up))
        };
        let points: Vec<_> = curve.points.iter().map(point).collect();
        writeln!(svg, "<polyline points='{}' {}/>", points.join(" "), stroke(index))?;
    }
    Ok(())
}
