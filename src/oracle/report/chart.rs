//! A line chart that needs no script.
//!
//! Everything is placed in percentages of the plot, so the chart takes any width while its text,
//! markers and strokes keep their size. Values on hover are hidden columns that CSS reveals.

use std::fmt::{self, Display, Formatter};

use super::axis::Axis;
use super::html::Text;

/// How many marker shapes the page defines, each with a colour and a dash in the style sheet.
const STYLES: usize = 12;
/// About this many points of each line carry its marker.
const MARKERS: usize = 7;

/// What tells one line from the others, with or without colour.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Optimum,
    Policy(usize),
}

impl Style {
    fn class(self) -> String {
        match self {
            Self::Optimum => "optimum".into(),
            Self::Policy(index) => format!("s{}", index % STYLES),
        }
    }

    fn marker(self, f: &mut Formatter<'_>, x: f64, y: f64) -> fmt::Result {
        match self {
            Self::Optimum => Ok(()),
            Self::Policy(_) => {
                write!(f, r##"<use href="#{}" x="{x:.2}%" y="{y:.2}%"/>"##, self.class())
            }
        }
    }
}

/// A line's name, after a short piece of the line.
pub(super) struct Key<'a>(pub(super) Style, pub(super) &'a str);

impl Display for Key<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, r#"<svg class="key {}" aria-hidden="true">"#, self.0.class())?;
        f.write_str(r#"<path class="line" d="M0 6H36"/>"#)?;
        self.0.marker(f, 50.0, 50.0)?;
        write!(f, "</svg>{}", Text(self.1))
    }
}

pub(super) struct Line<'a> {
    pub(super) name: &'a str,
    pub(super) style: Style,
    /// One for each of the chart's columns.
    pub(super) values: Vec<f64>,
}

pub(super) struct Chart<'a> {
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) x_title: &'a str,
    pub(super) y_title: &'a str,
    /// Each point's place on the x axis, ascending, and its heading on hover.
    pub(super) columns: Vec<(f64, String)>,
    pub(super) lines: Vec<Line<'a>>,
    pub(super) show: fn(f64) -> String,
    /// A column to point out, and its label.
    pub(super) focus: Option<(usize, String)>,
}

impl Chart<'_> {
    fn across(&self, column: usize) -> f64 {
        self.x.place(self.columns[column].0)
    }

    fn down(&self, value: f64) -> f64 {
        100.0 - self.y.place(value)
    }

    fn grid(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (value, label) in &self.y.ticks {
            let y = self.down(*value);
            write!(f, r#"<line class="grid" x2="100%" y1="{y:.2}%" y2="{y:.2}%"/>"#)?;
            write!(f, r#"<text class="y" x="-8" y="{y:.2}%" dy="4">{label}</text>"#)?;
        }
        for (value, label) in &self.x.ticks {
            let x = self.x.place(*value);
            write!(f, r#"<line class="grid" x1="{x:.2}%" x2="{x:.2}%" y2="100%"/>"#)?;
            write!(f, r#"<text class="x" x="{x:.2}%" y="100%" dy="19">{label}</text>"#)?;
        }
        if let Some((column, label)) = &self.focus {
            let x = self.across(*column);
            let (anchor, dx) = if x > 50.0 { ("end", -6) } else { ("start", 6) };
            write!(f, r#"<line class="focus" x1="{x:.2}%" x2="{x:.2}%" y2="100%"/>"#)?;
            write!(
                f,
                r#"<text x="{x:.2}%" y="100%" dx="{dx}" dy="-7" text-anchor="{anchor}">{label}</text>"#
            )?;
        }
        Ok(())
    }

    fn line(&self, f: &mut Formatter<'_>, line: &Line<'_>) -> fmt::Result {
        let place = |(column, &value)| (self.across(column), self.down(value));
        let places: Vec<_> = line.values.iter().enumerate().map(place).collect();
        let points: String = places.iter().map(|(x, y)| format!("{x:.2},{y:.2} ")).collect();
        write!(f, r#"<g class="{}">"#, line.style.class())?;
        f.write_str(r#"<svg viewBox="0 0 100 100" preserveAspectRatio="none">"#)?;
        if line.style == Style::Optimum && places.len() > 1 {
            write!(f, r#"<polygon class="beyond" points="0,0 {points}100,0"/>"#)?;
        }
        write!(f, r#"<polyline class="line" points="{points}"/></svg>"#)?;
        if let Style::Policy(index) = line.style {
            // Staggered, so that lines which coincide each show their markers.
            let every = places.len().div_ceil(MARKERS).max(1);
            for &(x, y) in places.iter().skip(index % every).step_by(every) {
                line.style.marker(f, x, y)?;
            }
        }
        f.write_str("</g>")
    }

    fn hover(&self, f: &mut Formatter<'_>, column: usize) -> fmt::Result {
        let x = self.across(column);
        let between = |other| x.midpoint(self.across(other));
        let left = column.checked_sub(1).map_or(0.0, between);
        let right = if column + 1 < self.columns.len() { between(column + 1) } else { 100.0 };
        let side = if x > 50.0 { "left" } else { "right" };
        let mut lines: Vec<_> = self.lines.iter().collect();
        lines.sort_by(|a, b| b.values[column].total_cmp(&a.values[column]));
        // The tip keeps to the half of the plot that the highest line has left.
        let level = if self.down(lines[0].values[column]) < 50.0 { "low" } else { "high" };
        // A tap gives focus, which stands in for hovering on a phone.
        write!(
            f,
            r#"<div class="column" tabindex="-1" style="width:{:.3}%;--x:{x:.2}%">"#,
            right - left
        )?;
        write!(f, r#"<div class="tip {side} {level}"><b>{}</b>"#, self.columns[column].1)?;
        for line in lines {
            let (key, value) = (Key(line.style, line.name), (self.show)(line.values[column]));
            write!(f, "<span>{key}</span><span>{value}</span>")?;
        }
        f.write_str("</div></div>\n")
    }
}

impl Display for Chart<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { x_title, y_title, .. } = self;
        f.write_str(r#"<figure><ul class="legend">"#)?;
        self.lines
            .iter()
            .try_for_each(|line| write!(f, "<li>{}</li>", Key(line.style, line.name)))?;
        write!(f, r#"</ul><div class="y-title">{y_title}</div><div class="plot">"#)?;
        write!(
            f,
            r#"<svg role="img" aria-label="{y_title} against {x_title}. The tables below have the values.">"#
        )?;
        self.grid(f)?;
        self.lines.iter().rev().try_for_each(|line| self.line(f, line))?;
        f.write_str("</svg>\n<div class=\"columns\" aria-hidden=\"true\">")?;
        (0..self.columns.len()).try_for_each(|column| self.hover(f, column))?;
        writeln!(f, r#"</div></div><div class="x-title">{x_title}</div></figure>"#)
    }
}
