//! rt-app's dialect of JSON: comments, trailing commas, keys that repeat and keys with no value.
//! JSON crates refuse the last of these, and most lose the order of the repeats.

use crate::workload::error::Fault;
use crate::workload::text::quoted;

const MAX_DEPTH: usize = 32;

#[derive(Debug)]
pub(super) enum Value<'a> {
    Object(Vec<Member<'a>>),
    String(String),
    /// A number, `true`, `false` or `null`, as written.
    Word(&'a str),
    Array(Vec<Value<'a>>),
    /// The key stands alone.
    Absent,
}

#[derive(Debug)]
pub(super) struct Member<'a> {
    pub key: String,
    pub value: Value<'a>,
    pub line: u64,
}

pub(super) struct Parser<'a> {
    rest: &'a str,
    line: u64,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            line: 1,
        }
    }

    /// The members of the one object that the text holds.
    pub fn document(mut self) -> Result<Vec<Member<'a>>, Fault> {
        self.expect('{', "an object")?;
        let members = self.members(1)?;
        match self.peek() {
            None => Ok(members),
            Some(_) => Err(self.unexpected("the end of the file")),
        }
    }

    /// The next character that is neither space nor part of a comment.
    pub fn peek(&mut self) -> Option<char> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            // A code fence comes along when a file is copied from a web page.
            if self.rest.starts_with("//") || self.rest.starts_with("```") {
                self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
            } else if let Some(end) = self.rest.strip_prefix("/*").and_then(|s| s.find("*/")) {
                self.advance(end + "/**/".len());
            } else {
                return self.rest.chars().next();
            }
        }
    }

    fn members(&mut self, depth: usize) -> Result<Vec<Member<'a>>, Fault> {
        let mut members = Vec::new();
        self.items('}', |parser| {
            let line = parser.line;
            let key = parser.string()?;
            let value = if parser.eat(':') {
                parser.value(depth)?
            } else {
                Value::Absent
            };
            members.push(Member { key, value, line });
            Ok(())
        })?;
        Ok(members)
    }

    fn items(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        while !self.eat(close) {
            item(self)?;
            if !self.eat(',') {
                return self.expect(close, &format!("a comma or {close}"));
            }
        }
        Ok(())
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>, Fault> {
        match self.peek() {
            Some('{' | '[') if depth == MAX_DEPTH => {
                let cause = format!("brackets nest deeper than the limit of {MAX_DEPTH}");
                Err(Fault::at(self.line, cause, "check that each one is closed"))
            }
            Some('{') => {
                self.advance(1);
                self.members(depth + 1).map(Value::Object)
            }
            Some('[') => {
                self.advance(1);
                let mut items = Vec::new();
                self.items(']', |parser| {
                    parser.value(depth + 1).map(|item| items.push(item))
                })?;
                Ok(Value::Array(items))
            }
            Some('"') => self.string().map(Value::String),
            _ => {
                let in_word = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
                match self.rest.find(|c| !in_word(c)).unwrap_or(self.rest.len()) {
                    0 => Err(self.unexpected("a value")),
                    length => Ok(Value::Word(self.advance(length))),
                }
            }
        }
    }

    fn string(&mut self) -> Result<String, Fault> {
        if !self.rest.starts_with('"') {
            return Err(self.unexpected("a key in double quotes"));
        }
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let Some(Ok(string)) = strings.next() else {
            let cause = "a string is not closed, or holds a bad escape";
            return Err(Fault::at(
                self.line,
                cause,
                "close it, and write a backslash as \\\\",
            ));
        };
        self.advance(strings.byte_offset());
        Ok(string)
    }

    fn eat(&mut self, symbol: char) -> bool {
        let found = self.peek() == Some(symbol);
        if found {
            self.advance(1);
        }
        found
    }

    fn expect(&mut self, symbol: char, wanted: &str) -> Result<(), Fault> {
        match self.eat(symbol) {
            true => Ok(()),
            false => Err(self.unexpected(wanted)),
        }
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.line += taken.matches('\n').count() as u64;
        self.rest = rest;
        taken
    }

    fn unexpected(&self, wanted: &str) -> Fault {
        let found = self
            .rest
            .lines()
            .next()
            .map_or("the end of the file".into(), quoted);
        Fault::at(
            self.line,
            format!("expected {wanted}, found {found}"),
            "correct the JSON",
        )
    }
}
