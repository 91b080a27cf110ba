//! Curves, as a Markdown table and as a picture for `docs/`.

use std::fmt::Write;
use std::path::PathBuf;

/// These stay apart for colour-blind readers too.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"];
/// The edges of the plot, in pixels.
const LEFT: f64 = 56.0;
const RIGHT: f64 = 456.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = 234.0;
const MAX_TICKS: usize = 12;

/// Named series of counts that share their axes.
pub struct Curves {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<(String, Vec<(f64, f64)>)>,
}

impl Curves {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let [title, x_label, y_label] = [title, x_label, y_label].map(str::to_owned);
        Self { title, x_label, y_label, series: Vec::new() }
    }

    /// Adds a point to the series of that name, or begins one. Values at the same `x` are summed.
    pub fn add(&mut self, name: &str, x: f64, y: f64) {
        if !self.series.iter().any(|(known, _)| known == name) {
            self.series.push((name.to_owned(), Vec::new()));
        }
        let points = &mut self.series.iter_mut().find(|(known, _)| known == name).unwrap().1;
        match points.binary_search_by(|point| point.0.total_cmp(&x)) {
            Ok(index) => points[index].1 += y,
            Err(index) => points.insert(index, (x, y)),
        }
    }

    /// Prints the table, and writes `STEM.svg` into the folder that `SKYRELAY_CURVES` names.
    pub fn publish(&self, stem: &str) {
        println!("{}: {}.\n\n{}", self.title, self.y_label, self.table());
        if let Some(folder) = std::env::var_os("SKYRELAY_CURVES").map(PathBuf::from) {
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::write(folder.join(format!("{stem}.svg")), self.svg().unwrap()).unwrap();
        }
    }

    fn xs(&self) -> Vec<f64> {
        let mut xs = Vec::from_iter(self.series.iter().flat_map(|it| &it.1).map(|point| point.0));
        xs.sort_by(f64::total_cmp);
        xs.dedup();
        xs
    }

    fn table(&self) -> String {
        let xs = self.xs();
        let row = |name: &str, cell: &dyn Fn(f64) -> Option<f64>| {
            let text = |&x: &f64| cell(x).map(|it| format!("{} ", (it * 100.0).round() / 100.0));
            let cells = xs.iter().map(|x| format!(" {}|", text(x).unwrap_or_default()));
            format!("| {} |{}\n", name.replace('|', "\\|"), String::from_iter(cells))
        };
        let rows = self.series.iter().map(|(name, points)| {
            row(name, &|x| points.iter().find(|point| point.0 == x).map(|point| point.1))
        });
        row(&self.x_label, &Some) + &"|---".repeat(xs.len() + 1) + "|\n" + &String::from_iter(rows)
    }

    fn svg(&self) -> Result<String, std::fmt::Error> {
        let xs = self.xs();
        let (first, last) = (xs[0], xs[xs.len() - 1]);
        let most = self.series.iter().flat_map(|it| &it.1).map(|it| it.1).fold(1.0, f64::max);
        let decade = 10f64.powf((most / 5.0).log10().floor().max(0.0));
        let steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * decade);
        let step = steps.into_iter().find(|step| most / step <= 6.0).unwrap();
        let lines = (most / step).ceil();
        let across =
            |x: f64| (LEFT + (x - first) / (last - first).max(1e-9) * (RIGHT - LEFT)).round();
        let down = |y: f64| (BOTTOM - y / (lines * step) * (BOTTOM - TOP)).round();
        let text = |x: f64, y: f64, anchor: &str, words: &str| {
            let words = words.replace('&', "&amp;").replace('<', "&lt;").replace('`', "");
            format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>"#)
        };

        let longest = self.series.iter().map(|it| it.0.chars().count()).max().unwrap_or(0);
        let (width, height) = (RIGHT + 56.0 + 7.0 * longest as f64, BOTTOM + 44.0);
        let mut svg = String::new();
        writeln!(
            svg,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
        )?;
        writeln!(svg, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        writeln!(svg, r#"<g font-weight="bold">{}</g>"#, text(LEFT, 20.0, "start", &self.title))?;
        writeln!(svg, "{}", text((LEFT + RIGHT) / 2.0, BOTTOM + 36.0, "middle", &self.x_label))?;
        let side = text(-(TOP + BOTTOM) / 2.0, 16.0, "middle", &self.y_label);
        writeln!(svg, r#"<g transform="rotate(-90)">{side}</g>"#)?;
        for value in (0..=lines as u32).map(|line| f64::from(line) * step) {
            let (y, label) = (down(value), value.to_string());
            let label = text(LEFT - 6.0, y + 4.0, "end", &label);
            writeln!(svg, r##"<path d="M{LEFT} {y}H{RIGHT}" stroke="#ddd"/>{label}"##)?;
        }
        for &x in xs.iter().step_by(xs.len().div_ceil(MAX_TICKS)) {
            writeln!(svg, "{}", text(across(x), BOTTOM + 18.0, "middle", &x.to_string()))?;
        }
        for (index, (name, points)) in self.series.iter().enumerate() {
            let (colour, y) = (COLOURS[index % COLOURS.len()], TOP + 6.0 + 18.0 * index as f64);
            let dashes = if index % 2 == 1 { "6 3" } else { "none" };
            let points = points.iter().map(|&(x, y)| format!(" {} {}", across(x), down(y)));
            writeln!(
                svg,
                r#"<path d="M{} {y}h24M{}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>{}"#,
                RIGHT + 16.0,
                String::from_iter(points),
                text(RIGHT + 46.0, y + 4.0, "start", name)
            )?;
        }
        Ok(svg + "</svg>\n")
    }
}
