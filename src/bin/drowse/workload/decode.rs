//! Bytes in, text with `\n` line ends out.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::Fault;
use super::notes::Notes;

/// How files that are not text begin: the bytes, what the file is, and what to do about it.
const SIGNATURES: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a workbook or a zip file", "save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save it as CSV"),
    (
        b"\x1f\x8b",
        "compressed",
        "pipe it in: zcat FILE | drowse COMMAND -",
    ),
    (b"\xff\xfe\0\0", "UTF-32", "save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32", "save it as UTF-8"),
];

pub(super) fn to_text<'a>(
    bytes: &'a [u8],
    declared: Option<&'static Encoding>,
    notes: &mut Notes,
) -> Result<Cow<'a, str>, Fault> {
    if let Some((_, kind, remedy)) = SIGNATURES
        .iter()
        .find(|(start, ..)| bytes.starts_with(start))
    {
        return Err(Fault::whole_file(format!("the file is {kind}"), *remedy));
    }
    let text = if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        if declared.is_some_and(|declared| declared != encoding) {
            let name = encoding.name();
            notes.push(format!(
                "--encoding was not used: the file is marked as {name}"
            ));
        }
        strictly(encoding, &bytes[mark..])?
    } else if let Some(encoding) = declared.or_else(|| unmarked_utf16(bytes)) {
        strictly(encoding, bytes)?
    } else if let Ok(text) = str::from_utf8(bytes) {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(with_legacy_bytes(bytes, notes))
    };
    Ok(if text.contains('\r') {
        Cow::Owned(text.replace("\r\n", "\n").replace('\r', "\n"))
    } else {
        text
    })
}

/// A workload is mostly ASCII, so in UTF-16 every other byte is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes[..bytes.len().min(512)].as_chunks::<2>().0;
    let zero_at =
        |half: usize| pairs.iter().filter(|pair| pair[half] == 0).count() * 2 > pairs.len();
    match (zero_at(0), zero_at(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

fn strictly<'a>(encoding: &'static Encoding, bytes: &'a [u8]) -> Result<Cow<'a, str>, Fault> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.ok_or_else(|| {
        Fault::at(
            first_malformed_line(encoding, bytes),
            format!("the text is not valid {}", encoding.name()),
            "save the file as UTF-8, or give its encoding with --encoding",
        )
    })
}

fn first_malformed_line(encoding: &'static Encoding, mut bytes: &[u8]) -> u64 {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (mut buffer, mut line) = ([0; 4096], 1);
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(bytes, &mut buffer, true);
        line += line_ends(&buffer[..written]);
        if result != DecoderResult::OutputFull {
            return line;
        }
        bytes = &bytes[read..];
    }
}

/// Code pages agree on digits and separators, so the wrong one can only garble names. What is valid
/// UTF-8 is kept, for files that were edited on two systems.
fn with_legacy_bytes(bytes: &[u8], notes: &mut Notes) -> String {
    let valid = &bytes[..Encoding::utf8_valid_up_to(bytes)];
    notes.push(format!(
        "line {} is not UTF-8 and was read as windows-1252; if names look wrong, pass --encoding",
        line_ends(valid) + 1
    ));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

fn line_ends(bytes: &[u8]) -> u64 {
    bytes.iter().filter(|&&byte| byte == b'\n').count() as u64
}
