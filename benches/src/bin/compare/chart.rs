//! Panels of labelled bars, as SVG. Every bar carries its name and value, so colour adds nothing
//! that a reader needs, and the chart brings its own background for either scheme.

const PANEL_WIDTH: usize = 300;
const LABEL_WIDTH: usize = 96;
const LONGEST_BAR: f64 = 144.0;
const ROW_HEIGHT: usize = 19;
const MARGIN: usize = 14;
const HEADING_HEIGHT: usize = 34;

const STYLE: &str = "\
svg{--paper:#fff;--ink:#1f2328;--ours:#0b4fa8;--peer:#b6bec8}\
@media(prefers-color-scheme:dark){svg{--paper:#0d1117;--ink:#e6edf3;--ours:#8cc4ff;--peer:#4b5561}}\
text{font:12px system-ui,sans-serif;fill:var(--ink)}\
.heading{font-size:15px;font-weight:600}.title,text.ours{font-weight:700}\
.paper{fill:var(--paper)}rect.ours{fill:var(--ours)}rect.peer{fill:var(--peer)}";

pub struct Chart {
    /// Says what is shown; it is also the image's alternative text.
    pub heading: String,
    pub columns: usize,
    pub panels: Vec<Panel>,
}

/// Bars on one scale that starts at 0.
pub struct Panel {
    pub title: String,
    pub decimals: usize,
    pub bars: Vec<(String, f64)>,
}

impl Chart {
    pub fn to_svg(&self) -> String {
        let mut body = String::new();
        let mut top = MARGIN + HEADING_HEIGHT;
        for row in self.panels.chunks(self.columns) {
            for (column, panel) in row.iter().enumerate() {
                let left = MARGIN + column * PANEL_WIDTH;
                body +=
                    &format!("<g transform='translate({left} {top})'>\n{}</g>\n", panel.to_svg());
            }
            top += ROW_HEIGHT * (2 + row.iter().map(|panel| panel.bars.len()).max().unwrap_or(0));
        }
        let width = 2 * MARGIN + self.columns * PANEL_WIDTH;
        let heading = escape(&self.heading);
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' role='img' width='{width}' height='{top}' \
             viewBox='0 0 {width} {top}'>\n<title>{heading}</title>\n<style>{STYLE}</style>\n\
             <rect class='paper' width='100%' height='100%'/>\n\
             <text class='heading' x='{MARGIN}' y='28'>{heading}</text>\n{body}</svg>\n"
        )
    }
}

impl Panel {
    /// A small value is not shown as zero.
    fn shown(&self, value: f64) -> String {
        let (decimals, unit) = (self.decimals, 0.1f64.powi(self.decimals as i32));
        let is_tiny = value > 0.0 && value < unit / 2.0;
        if is_tiny { format!("<{unit:.decimals$}") } else { format!("{value:.decimals$}") }
    }

    fn to_svg(&self) -> String {
        let mut svg = format!("<text class='title' y='12'>{}</text>\n", escape(&self.title));
        let largest = self.bars.iter().map(|bar| bar.1).fold(f64::MIN_POSITIVE, f64::max);
        for (index, (label, value)) in self.bars.iter().enumerate() {
            let class = if label.starts_with("farsight") { "ours" } else { "peer" };
            let top = ROW_HEIGHT * (index + 1) + 1;
            let (line, length) = (top + 11, (value / largest * LONGEST_BAR).max(1.0));
            svg += &format!(
                "<text class='{class}' x='{}' y='{line}' text-anchor='end'>{}</text>\
                 <rect class='{class}' x='{LABEL_WIDTH}' y='{top}' width='{length:.1}' height='13'/>\
                 <text class='{class}' x='{:.1}' y='{line}'>{}</text>\n",
                LABEL_WIDTH - 6,
                escape(label),
                LABEL_WIDTH as f64 + length + 5.0,
                escape(&self.shown(*value)),
            );
        }
        svg
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
