//! Decimal numbers as people write them, read without floating point.

/// Digits beyond this are dropped. They lie far below a nanosecond in any time within the limit.
const FULL_MANTISSA: u128 = 10u128.pow(30);

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

impl DecimalMark {
    fn char(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }
}

/// `mantissa` × 10^`exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decimal {
    mantissa: u128,
    exponent: i32,
}

impl Decimal {
    pub fn is_zero(self) -> bool {
        self.mantissa == 0
    }

    /// Whether it has more decimal places than `other`.
    pub fn is_finer_than(self, other: Self) -> bool {
        self.exponent < other.exponent
    }

    /// `self` × `factor` × 10^`exponent` to the nearest whole number; `None` if that is huge.
    pub fn times(self, factor: u16, exponent: i32) -> Option<u128> {
        ratio(
            self.mantissa * u128::from(factor),
            1,
            self.exponent + exponent,
        )
    }

    /// 10^`exponent` / `self` to the nearest whole number; `None` if that is huge.
    pub fn reciprocal(mut self, exponent: i32) -> Option<u128> {
        // A shorter mantissa leaves room for the power of ten above it.
        while self.mantissa >= 10u128.pow(19) {
            self.mantissa /= 10;
            self.exponent += 1;
        }
        ratio(1, self.mantissa, exponent - self.exponent)
    }
}

/// `above` / `below` × 10^`exponent`, rounded half up.
fn ratio(above: u128, below: u128, exponent: i32) -> Option<u128> {
    let power = 10u128.checked_pow(exponent.unsigned_abs());
    let (above, below) = if above == 0 {
        return Some(0);
    } else if exponent >= 0 {
        (above.checked_mul(power?)?, below)
    } else {
        match power.and_then(|power| below.checked_mul(power)) {
            Some(below) => (above, below),
            None => return Some(0),
        }
    };
    match below {
        1 => Some(above),
        _ => above.checked_add(below / 2)?.checked_div(below),
    }
}

/// A number's value with each decimal mark, where it is well formed with that mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    /// A whole number, the same with either mark.
    Plain(Decimal),
    /// Such as `0,5` or `1,234,567`.
    Only(DecimalMark, Decimal),
    /// Such as `1.234`.
    Either { point: Decimal, comma: Decimal },
}

impl Reading {
    pub fn with(self, mark: DecimalMark) -> Option<Decimal> {
        match (self, mark) {
            (Self::Plain(value), _)
            | (Self::Either { point: value, .. }, DecimalMark::Point)
            | (Self::Either { comma: value, .. }, DecimalMark::Comma) => Some(value),
            (Self::Only(only, value), _) => (only == mark).then_some(value),
        }
    }
}

/// Splits `text` into the unsigned number at its start and what follows, such as a unit.
pub(super) fn split(text: &str) -> Option<(Reading, &str)> {
    let text = text.strip_prefix('+').unwrap_or(text);
    let in_number = |c: char| c.is_ascii_digit() || c == '.' || c == ',' || only_groups(c);
    let (digits, rest) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    let digits = digits.trim_end();
    let (exponent, rest) = split_exponent(rest).unwrap_or((0, rest));

    let point = value(digits, DecimalMark::Point, exponent);
    if !digits.contains(['.', ',']) {
        return Some((Reading::Plain(point?), rest));
    }
    let reading = match (point, value(digits, DecimalMark::Comma, exponent)) {
        (Some(point), Some(comma)) => Reading::Either { point, comma },
        (Some(point), None) => Reading::Only(DecimalMark::Point, point),
        (None, comma) => Reading::Only(DecimalMark::Comma, comma?),
    };
    Some((reading, rest))
}

/// Whether `c` separates thousands whichever the decimal mark is.
fn only_groups(c: char) -> bool {
    matches!(
        c,
        ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}' | '_'
    )
}

fn split_exponent(text: &str) -> Option<(i32, &str)> {
    let signed = text.strip_prefix(['e', 'E'])?;
    let digits = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    let exponent: i16 = signed[..signed.len() - rest.len()].parse().ok()?;
    Some((exponent.into(), rest))
}

fn value(digits: &str, mark: DecimalMark, exponent: i32) -> Option<Decimal> {
    let (whole, fraction) = digits.split_once(mark.char()).unwrap_or((digits, ""));
    let well_formed = match whole.chars().find(|c| !c.is_ascii_digit()) {
        // Nobody groups the digits of a number that has an exponent.
        Some(separator) => exponent == 0 && is_grouped(whole, separator),
        None => whole.len() + fraction.len() > 0,
    };
    if !well_formed || !all_digits(fraction) {
        return None;
    }
    let mut number = Decimal {
        mantissa: 0,
        exponent: exponent - i32::try_from(fraction.len()).ok()?,
    };
    for digit in whole
        .bytes()
        .chain(fraction.bytes())
        .filter(u8::is_ascii_digit)
    {
        if number.mantissa < FULL_MANTISSA {
            number.mantissa = number.mantissa * 10 + u128::from(digit - b'0');
        } else {
            number.exponent += 1;
        }
    }
    Some(number)
}

fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    let leads = |first: &str| (1..=3).contains(&first.len()) && !first.starts_with('0');
    groups.next().is_some_and(leads) && groups.all(|group| group.len() == 3 && all_digits(group))
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}
