//! Task tables, job lists and schedule-abstraction job sets.

mod cells;
mod collect;
mod columns;
mod header;
mod heading;
mod job_set;
mod mapping;
mod records;
mod role;
mod screen;
mod search;
mod spaces;
mod stray_times;
mod two_periods;

use self::cells::Table;
use self::collect::Rows;
use self::columns::Columns;
use self::header::Header;
pub use self::mapping::Mapping;
use self::screen::Screen;
use self::search::Miss;
use self::spaces::Gap;
use super::error::Fault;
use super::notes::Notes;
use super::options::Options;
use super::rows::Content;
use super::text::quoted;

const EXAMPLES: &str = "start with a header such as task,period_us,wcet_us for tasks, \
                        or arrival_us,deadline_us,wcet_us for jobs, or pass it to --columns";
const NOT_A_JOB_SET: &str =
    "Rows of eight numbers are read as a job set; if this is none, name its columns with --columns";

pub(super) fn read(
    text: &str,
    options: &Options,
    mapping: Option<&Mapping>,
    notes: &mut Notes,
) -> Result<Content, Fault> {
    if text.trim().is_empty() {
        return Err(Fault::at(1, "the file is empty", EXAMPLES));
    }
    let miss = match search::find(text, mapping) {
        Ok(header) => return read_body(header, false, options, notes),
        Err(miss) => miss,
    };
    let (mut in_body, mut in_header, mut bare) = (None, None, None);
    for gap in [Gap::AnySpace, Gap::Wide, Gap::EvenBeforeBrackets] {
        let text = spaces::to_tabs(text, gap);
        match search::find(&text, mapping).map(|header| read_body(header, true, options, notes)) {
            Ok(Ok(content)) => return Ok(content),
            Ok(Err(fault)) => in_body = in_body.or(Some(fault)),
            Err(Miss::Near(fault)) => in_header = in_header.or(Some(fault)),
            Err(Miss::Rows(fault)) => bare = bare.or(Some(fault)),
            Err(Miss::Nothing) => {}
        }
    }
    Err(match miss {
        Miss::Near(fault) => fault,
        Miss::Rows(fault) => in_body.or(in_header).unwrap_or(fault),
        Miss::Nothing => in_body.or(in_header).or(bare).unwrap_or_else(|| {
            let cause =
                "no header was found with commas, semicolons, tabs or spaces between its columns";
            Fault::at(1, cause, EXAMPLES)
        }),
    })
}

/// Reads the rows. A column that only seemed to hold times, and that the table can do without, is
/// left out with a note.
fn read_body(
    mut header: Header,
    spaced: bool,
    options: &Options,
    notes: &mut Notes,
) -> Result<Content, Fault> {
    let (mut first_fault, mut left_out) = (None, Vec::new());
    loop {
        let columns = match Columns::choose(&header, options) {
            Ok(columns) => columns,
            Err(fault) => return Err(first_fault.unwrap_or(fault)),
        };
        let is_doubtful = |column: &usize| header.could_do_without(*column);
        let doubtful: Vec<_> = columns.times().filter(is_doubtful).collect();
        // Without a doubtful period the table may still be a job list, whose rules differ.
        let release = Some(columns.release());
        let mut attempt = notes.clone();
        let table = Table::new(header.clone(), columns, options);
        let fault = match read_rows(table, spaced, &mut attempt) {
            Ok(content) => {
                *notes = attempt;
                notes.extend(left_out);
                return Ok(content);
            }
            Err(fault) if header.positional && header.is_absent() => fault.or(NOT_A_JOB_SET),
            Err(fault) => fault,
        };
        let Some(column) = [fault.column(), release]
            .into_iter()
            .flatten()
            .find(|column| doubtful.contains(column))
        else {
            return Err(first_fault.unwrap_or(fault));
        };
        let heading = &mut header.headings[column];
        heading.role = None;
        left_out.push(fault.as_note(&format!("{} is left out", quoted(&heading.text))));
        first_fault.get_or_insert(fault);
    }
}

fn read_rows(mut table: Table, spaced: bool, notes: &mut Notes) -> Result<Content, Fault> {
    notes.extend(two_periods::weigh(&table)?);
    table.columns.account(&table.header, table.options, notes)?;
    stray_times::check(&table)?;
    let mut records = table.header.body.records();
    let (mut screen, mut rows) = (Screen::new(spaced), Rows::default());
    while let Some(record) = records.next_record() {
        if screen.admits(&mut table, record)? {
            screen.count(rows.add(&table, record)?);
        }
    }
    notes.extend(screen.notes());
    rows.finish(&table, notes)
}
