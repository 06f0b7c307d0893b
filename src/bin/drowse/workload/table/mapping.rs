//! `--columns`: the user says which column holds what.

use super::header::Header;
use super::heading::Heading;
use super::role::Certainty;
use crate::workload::error::Fault;
use crate::workload::text::{list, quoted};

const MAX_POSITION: usize = 1000;

/// The value of `--columns`, such as `period_ms=Cycle,wcet=4` or `task,-,period_ms,wcet_us`.
#[derive(Clone, Debug)]
pub struct Mapping(Vec<Item>);

#[derive(Clone, Debug)]
struct Item {
    /// What the column is to be read as; `None` leaves it out.
    meaning: Option<Heading>,
    column: Column,
}

#[derive(Clone, Debug)]
enum Column {
    Called(String),
    /// Counts from zero.
    At(usize),
}

impl std::str::FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let items = text.split(',').enumerate();
        let items = items.map(|(place, item)| Item::parse(place, item));
        items.collect::<Result<_, _>>().map(Self)
    }
}

impl Item {
    fn parse(place: usize, text: &str) -> Result<Self, String> {
        let (meaning, column) = match text.split_once('=') {
            None => (text, Column::At(place)),
            Some((meaning, column)) => match column.trim().parse() {
                Ok(number @ 1..=MAX_POSITION) => (meaning, Column::At(number - 1)),
                Ok(_) => return Err(format!("positions count from 1 to {MAX_POSITION}")),
                Err(_) => (meaning, Column::Called(column.trim().into())),
            },
        };
        let meaning = match meaning.trim() {
            "" | "-" => None,
            meaning => Some(Heading::new(meaning)),
        };
        match meaning {
            Some(Heading {
                role: None, text, ..
            }) => Err(format!(
                "{} is not one of task, period, rate, arrival, deadline, wcet, offset, jitter, \
                 blocking, stream and -; a unit may follow, as in wcet_us",
                quoted(&text)
            )),
            _ => Ok(Self { meaning, column }),
        }
    }

    fn find(&self, header: &Header) -> Option<usize> {
        let headings = &header.headings;
        match &self.column {
            Column::Called(name) => headings.iter().position(|it| it.is_called(name)),
            Column::At(place) => {
                // A Markdown table has an empty cell at either end, and neither is a column.
                let columns = headings.len() - 2 * header.first_column;
                (*place < columns).then_some(header.first_column + place)
            }
        }
    }
}

impl Mapping {
    /// Whether it needs a header.
    pub(super) fn has_names(&self) -> bool {
        let mut items = self.0.iter();
        items.any(|item| matches!(item.column, Column::Called(_)))
    }

    /// How many of its columns are in `header`.
    pub(super) fn found_in(&self, header: &Header) -> usize {
        self.0.iter().filter_map(|item| item.find(header)).count()
    }

    pub(super) fn apply(&self, header: &mut Header) -> Result<(), Fault> {
        let line = header.line;
        for item in &self.0 {
            let Some(index) = item.find(header) else {
                let column = match &item.column {
                    Column::Called(name) => quoted(name),
                    Column::At(place) => (place + 1).to_string(),
                };
                let all = list(header.headings.iter().map(|heading| quoted(&heading.text)));
                let remedy = format!("give --columns one of {all}");
                return Err(Fault::at(
                    line,
                    format!("there is no column {column}"),
                    remedy,
                ));
            };
            let heading = &mut header.headings[index];
            if heading.text.is_empty() {
                *heading = Heading::numbered(index.saturating_sub(header.first_column));
            }
            let unit = item.meaning.as_ref().and_then(|meaning| meaning.unit);
            let twice = heading.certainty == Certainty::Chosen;
            if twice
                || unit
                    .zip(heading.unit)
                    .is_some_and(|(ours, its)| ours != its)
            {
                let what = if twice { "meaning" } else { "unit" };
                let cause = format!("--columns gives {} a second {what}", quoted(&heading.text));
                return Err(Fault::at(line, cause, "keep only one"));
            }
            heading.role = item.meaning.as_ref().and_then(|meaning| meaning.role);
            heading.sporadic |= item.meaning.as_ref().is_some_and(|it| it.sporadic);
            heading.unit = heading.unit.or(unit);
            heading.certainty = Certainty::Chosen;
        }
        Ok(())
    }
}
