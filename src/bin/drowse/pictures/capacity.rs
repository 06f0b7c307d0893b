//! The page of a sweep: for each number of cores, the load against the share of jobs that were lost.
//!
//! The page has no script. All of its text is escaped here.

use std::io::{self, Write};

use super::page::{STYLE, write_head};
use super::text::html_escaped;
use crate::render::units::counted;

const OWN_STYLE: &str = include_str!("page/assets/capacity.css");

/// A chart's size, and the edges of its plot.
const WIDTH: f64 = 380.0;
const HEIGHT: f64 = 236.0;
const LEFT: f64 = 52.0;
const RIGHT: f64 = 362.0;
const TOP: f64 = 22.0;
const BOTTOM: f64 = 194.0;
/// The labels of the logarithmic scale, from the bottom up. Zero gets a step of its own.
const SHARES: [&str; 6] = ["none", "0.01%", "0.1%", "1%", "10%", "100%"];
const LOAD_STEPS: u32 = 4;

pub struct Capacity<'a> {
    /// The load and the settings, in one line.
    pub subject: &'a str,
    /// The answer, and then its grounds.
    pub conclusion: &'a [String],
    pub headings: &'a [&'a str],
    pub rows: Vec<Vec<String>>,
    pub legend: &'a str,
    pub curves: Vec<Curve>,
}

/// The runs on one number of cores.
pub struct Curve {
    pub cores: usize,
    /// The highest load that held, in cores.
    pub capacity: Option<f64>,
    pub points: Vec<Point>,
}

pub struct Point {
    /// In cores.
    pub load: f64,
    pub lost_share: f64,
    pub mark: Mark,
    /// What pointing at it shows.
    pub about: String,
}

#[derive(Clone, Copy)]
pub enum Mark {
    Held,
    Stalled,
    GeneratorBehind,
    Failed,
}

impl Mark {
    const ALL: [Self; 4] = [
        Self::Held,
        Self::Stalled,
        Self::GeneratorBehind,
        Self::Failed,
    ];

    /// Each mark has a shape of its own, so that the chart also reads without colour.
    fn draw(self, x: f64, y: f64) -> String {
        let (class, path) = match self {
            Self::Held => ("held", "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0"),
            Self::Stalled => ("stalled", "m0-5 5 5-5 5-5-5z"),
            Self::GeneratorBehind => ("behind", "m-4-4h8v8h-8z"),
            Self::Failed => ("failed", "m-4-4 8 8m0-8-8 8"),
        };
        format!(r#"<path class="{class}" d="M{x:.1} {y:.1}{path}"/>"#)
    }

    fn meaning(self) -> &'static str {
        match self {
            Self::Held => "held",
            Self::Stalled => "held, but for a stall",
            Self::GeneratorBehind => "the generator fell behind",
            Self::Failed => "too much load",
        }
    }
}

pub fn write_capacity(out: &mut dyn Write, page: &Capacity) -> io::Result<()> {
    write_head(out, "What this machine holds", &[STYLE, OWN_STYLE].concat())?;
    writeln!(
        out,
        r#"<p class="quiet">{}</p>"#,
        html_escaped(page.subject)
    )?;
    writeln!(out, r#"<section id="conclusion" class="card">"#)?;
    for (index, sentence) in page.conclusion.iter().enumerate() {
        let tag = if index == 0 { "h2" } else { "p" };
        writeln!(out, "<{tag}>{}</{tag}>", with_code(sentence))?;
    }
    writeln!(out, "</section>")?;
    if !page.curves.is_empty() {
        write_table(out, page)?;
        write_charts(out, &page.curves)?;
    }
    writeln!(out, "</body>\n</html>")?;
    out.flush()
}

/// `text`, escaped, with what it has in backticks set as code.
fn with_code(text: &str) -> String {
    let mut html = String::new();
    for (index, part) in html_escaped(text).split('`').enumerate() {
        if index % 2 == 0 {
            html += part;
        } else {
            html += &format!("<code>{part}</code>");
        }
    }
    html
}

fn write_table(out: &mut dyn Write, page: &Capacity) -> io::Result<()> {
    write!(
        out,
        r#"<section class="card"><div class="totals"><table><tr>"#
    )?;
    for heading in page.headings {
        write!(out, "<th>{heading}</th>")?;
    }
    for row in &page.rows {
        write!(out, "</tr>\n<tr>")?;
        for (heading, cell) in page.headings.iter().zip(row) {
            write!(
                out,
                r#"<td data-heading="{heading}">{}</td>"#,
                html_escaped(cell)
            )?;
        }
    }
    let legend = html_escaped(page.legend);
    writeln!(
        out,
        r#"</tr></table></div><p class="quiet hint">{legend}</p></section>"#
    )
}

fn write_charts(out: &mut dyn Write, curves: &[Curve]) -> io::Result<()> {
    writeln!(
        out,
        r#"<section class="card"><h2>Jobs late or refused, by load</h2>"#
    )?;
    write!(out, r#"<p class="legend">"#)?;
    for mark in Mark::ALL {
        let key = format!(
            r#"<svg width="18" height="12">{}</svg>"#,
            mark.draw(7.0, 6.0)
        );
        write!(out, "<span>{key}{}</span>", mark.meaning())?;
    }
    writeln!(out, r#"</p><div class="charts">"#)?;
    for curve in curves {
        let title = counted(curve.cores as u64, "core");
        let label = format!("Jobs late or refused by load, on {title}");
        write!(
            out,
            r#"<div><h3>{title}</h3><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{label}">"#
        )?;
        write_chart(out, curve)?;
        writeln!(out, "</svg></div>")?;
    }
    writeln!(
        out,
        r#"</div><p class="quiet hint">Each mark is one run. Point at it for its figures.</p></section>"#
    )
}

fn write_chart(out: &mut dyn Write, curve: &Curve) -> io::Result<()> {
    let cores = curve.cores as f64;
    let x_of = |load: f64| LEFT + (RIGHT - LEFT) * (load / cores).min(1.0);
    for (step, label) in SHARES.iter().enumerate() {
        let y = y_of_step(step as f64);
        write!(
            out,
            r#"<line x1="{LEFT}" x2="{RIGHT}" y1="{y:.1}" y2="{y:.1}"/>"#
        )?;
        write!(out, "{}", text(LEFT - 8.0, y + 4.0, "end", label))?;
    }
    for step in 0..=LOAD_STEPS {
        let load = cores * f64::from(step) / f64::from(LOAD_STEPS);
        let x = x_of(load);
        write!(
            out,
            r#"<line x1="{x:.1}" x2="{x:.1}" y1="{TOP}" y2="{BOTTOM}"/>"#
        )?;
        write!(
            out,
            "{}",
            text(x, BOTTOM + 20.0, "middle", &load.to_string())
        )?;
    }
    let axis = "load, in cores of work";
    write!(
        out,
        "{}",
        text(f64::midpoint(LEFT, RIGHT), HEIGHT - 5.0, "middle", axis)
    )?;
    if let Some(load) = curve.capacity {
        let x = x_of(load);
        write!(
            out,
            r#"<path class="capacity" d="M{x:.1} {}V{BOTTOM}"/>"#,
            TOP - 4.0
        )?;
        let label = format!("holds {load:.2}");
        write!(
            out,
            "{}",
            text(x.min(RIGHT - 16.0), TOP - 8.0, "middle", &label)
        )?;
    }
    for point in &curve.points {
        let mark = point.mark.draw(x_of(point.load), y_of(point.lost_share));
        writeln!(
            out,
            "<g><title>{}</title>{mark}</g>",
            html_escaped(&point.about)
        )?;
    }
    Ok(())
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{content}</text>"#)
}

/// A loss below the scale's least share is drawn halfway to zero, so that it never passes for none.
fn y_of(share: f64) -> f64 {
    let top_step = (SHARES.len() - 1) as f64;
    if share == 0.0 {
        BOTTOM
    } else {
        y_of_step((top_step + share.log10()).max(0.5))
    }
}

fn y_of_step(step: f64) -> f64 {
    BOTTOM - (BOTTOM - TOP) * step / (SHARES.len() - 1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_is_drawn_at_its_label_and_any_loss_above_none() {
        let label = SHARES.iter().position(|label| *label == "1%").unwrap();
        assert!((y_of(0.01) - y_of_step(label as f64)).abs() < 1e-6);
        assert_eq!((y_of(0.0), y_of(1.0)), (BOTTOM, TOP));
        assert!(y_of(1e-9) < BOTTOM - 10.0);
    }
}
