//! Running the command in a folder of its own.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::read::ZlibDecoder;
use serde_json::Value;
use tempfile::TempDir;

pub const TASKS: &str =
    "task,period_ms,deadline_ms,wcet_us,stream\nfast,5,50,100,a\nslow,20,100,300,b\n";

/// One stream that needs 1.2 cores.
pub const HEAVY: &str = "task,period_ms,wcet_ms\nleft,10,6\nright,10,6\n";

pub struct Folder(TempDir);

pub struct Outcome {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self {
            code: output.status.code(),
            out,
            err,
        }
    }
}

impl Outcome {
    #[track_caller]
    pub fn json(&self, code: i32) -> Value {
        assert_eq!(self.code, Some(code), "{}", self.err);
        serde_json::from_str(&self.out).unwrap()
    }

    /// Standard output with its line breaks and padding folded.
    #[track_caller]
    pub fn text(&self, code: i32) -> String {
        assert_eq!(self.code, Some(code), "{}", self.err);
        self.out.split_whitespace().collect::<Vec<_>>().join(" ")
    }
}

impl Folder {
    /// A folder that holds `content` as `in.csv`.
    pub fn with(content: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        fs::write(folder.path("in.csv"), content).unwrap();
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_drowse"));
        command.args(args.split(' ')).current_dir(self.0.path());
        command
    }

    pub fn run(&self, args: &str) -> Outcome {
        self.command(args).output().unwrap().into()
    }

    /// One column of a CSV that the command wrote.
    pub fn column(&self, file: &str, header: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_path(self.path(file)).unwrap();
        let at = reader
            .headers()
            .unwrap()
            .iter()
            .position(|it| it == header)
            .unwrap();
        reader
            .records()
            .map(|row| row.unwrap()[at].to_owned())
            .collect()
    }
}

pub fn number(value: &Value, path: &str) -> f64 {
    value
        .pointer(path)
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no number at {path} in {value}"))
}

/// What the scripts of a page are given.
pub fn page_data(html: &str) -> Value {
    let (_, rest) = html
        .split_once(r#"<script id="data" type="text/plain">"#)
        .unwrap();
    let packed = BASE64_STANDARD
        .decode(rest.split_once('<').unwrap().0)
        .unwrap();
    serde_json::from_reader(ZlibDecoder::new(&packed[..])).unwrap()
}

pub fn list<'a>(value: &'a Value, path: &str) -> &'a [Value] {
    let list = value.pointer(path).and_then(Value::as_array);
    list.unwrap_or_else(|| panic!("no list at {path} in {value}"))
}
