//! Numbers as people and spreadsheets spell them.

/// Beyond any `DOUBLE`, and small enough to write out in full.
const MAX_EXPONENT: i32 = 400;

const CURRENCIES: [&str; 4] = ["$", "€", "£", "¥"];
const MINUS_SIGNS: [&str; 2] = ["-", "\u{2212}"];
/// No-break space, its narrow form, and the Swiss apostrophes.
const GROUP_MARKS: [&str; 4] = ["\u{a0}", "\u{202f}", "'", "\u{2019}"];

/// Which of `.` and `,` starts a fraction. The other one groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

/// A number, taken apart.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Number<'a> {
    pub negative: bool,
    has_plus: bool,
    /// This and the next field are the two ways in which accountants write a negative number: `(5)` and `5-`.
    pub has_brackets: bool,
    pub has_trailing_minus: bool,
    /// The digits before the decimal mark, with any thousands separators.
    whole: &'a [u8],
    fraction: &'a [u8],
    pub exponent: Option<i32>,
    has_exponent_sign: bool,
    pub currency: Option<&'static str>,
}

impl<'a> Number<'a> {
    pub(super) fn parse(mut text: &'a [u8], mark: Mark) -> Option<Self> {
        let mut number = Self::default();
        if !text.first().is_some_and(u8::is_ascii_digit) || !text.last().is_some_and(u8::is_ascii_digit) {
            text = number.strip_sign_and_currency(text);
        }
        let (point, groups): (u8, &[&str]) =
            if mark == Mark::Point { (b'.', &[","]) } else { (b',', &[".", " "]) };

        let mut rest = text;
        let first_group = take_digits(&mut rest);
        if !rest.is_empty()
            && matches!(first_group, [b'1'..=b'9'] | [b'1'..=b'9', _] | [b'1'..=b'9', _, _])
            && let Some(group) =
                groups.iter().chain(&GROUP_MARKS).find(|group| rest.starts_with(group.as_bytes()))
        {
            while let Some(after) = rest.strip_prefix(group.as_bytes()) {
                rest = after;
                (take_digits(&mut rest).len() == 3).then_some(())?;
            }
        }
        number.whole = &text[..text.len() - rest.len()];
        if let Some(after) = rest.strip_prefix(&[point]) {
            rest = after;
            number.fraction = Some(take_digits(&mut rest)).filter(|digits| !digits.is_empty())?;
        }
        if let [b'e' | b'E', exponent @ ..] = rest {
            let exponent: i32 = str::from_utf8(exponent).ok()?.parse().ok()?;
            number.has_exponent_sign = matches!(rest, [_, b'+' | b'-', ..]);
            number.exponent = Some((-MAX_EXPONENT..=MAX_EXPONENT).contains(&exponent).then_some(exponent)?);
            rest = &[];
        }
        (rest.is_empty() && number.whole.len() + number.fraction.len() > 0).then_some(number)
    }

    fn strip_sign_and_currency(&mut self, mut text: &'a [u8]) -> &'a [u8] {
        if let [b'(', inner @ .., b')'] = text {
            (self.negative, self.has_brackets, text) = (true, true, inner);
        }
        // The sign may be on either side of the currency.
        for _ in 0..2 {
            if !self.negative && !self.has_plus {
                let leads = MINUS_SIGNS.iter().any(|minus| text.starts_with(minus.as_bytes()));
                self.negative = strip_either_end(&mut text, &MINUS_SIGNS).is_some();
                self.has_trailing_minus = self.negative && !leads;
                if let ([b'+', rest @ ..], false) = (text, self.negative) {
                    (self.has_plus, text) = (true, rest);
                }
            }
            if self.currency.is_none() {
                self.currency = strip_either_end(&mut text, &CURRENCIES);
                if self.currency.is_some() && strip_either_end(&mut text, &["\u{a0}"]).is_none() {
                    text = text.trim_ascii();
                }
            }
        }
        text
    }

    /// Whether its spelling carries meaning: a postcode's leading zero, a telephone number's plus, or the
    /// `E` in a serial number such as `12E45`.
    pub(super) fn is_code(&self) -> bool {
        matches!(self.whole, [b'0', _, ..])
            || (self.has_plus && self.fraction.is_empty() && self.whole.len() >= 8)
            || (self.exponent.is_some()
                && !self.has_exponent_sign
                && self.fraction.is_empty()
                && self.whole.len() > 1)
    }

    /// Whether it has a fraction, a thousands mark or a currency sign, as a code would not.
    pub(super) fn is_amount(&self) -> bool {
        !self.fraction.is_empty() || self.currency.is_some() || !self.whole.iter().all(u8::is_ascii_digit)
    }

    /// The digits after the mark, as written.
    pub(super) fn fraction(&self) -> &[u8] {
        self.fraction
    }

    /// Whether it has more significant digits than any `DOUBLE` needs, so that some would be lost in one.
    pub(super) fn exceeds_double(&self) -> bool {
        const DOUBLE_DIGITS: usize = 17;
        self.whole.len() + self.fraction.len() > DOUBLE_DIGITS
            && self.digits().skip_while(|&digit| digit == b'0').skip(DOUBLE_DIGITS).any(|digit| digit != b'0')
    }

    fn digits(&self) -> impl Iterator<Item = u8> + Clone {
        self.whole.iter().chain(self.fraction).copied().filter(u8::is_ascii_digit)
    }

    /// The number of digits after the point, once the exponent is applied. It is negative for a number such
    /// as `1e3`.
    pub(super) fn scale(&self) -> i64 {
        self.fraction.len() as i64 - i64::from(self.exponent.unwrap_or(0))
    }

    /// The digits before the point, without leading zeros.
    pub(super) fn whole_digits(&self) -> i64 {
        match self.digits().skip_while(|&digit| digit == b'0').count() {
            0 => 0,
            significant => (significant as i64 - self.scale()).max(0),
        }
    }

    /// Writes the number as MySQL would read it, without an exponent or needless zeros.
    pub(super) fn write_plain(&self, out: &mut Vec<u8>) {
        out.clear();
        let scale = self.scale();
        out.extend(self.digits().skip_while(|&digit| digit == b'0'));
        if out.is_empty() {
            return out.push(b'0');
        } else if scale <= 0 {
            out.resize(out.len() + scale.unsigned_abs() as usize, b'0');
        } else {
            let missing = (scale as usize + 1).saturating_sub(out.len());
            out.splice(..0, std::iter::repeat_n(b'0', missing));
            out.insert(out.len() - scale as usize, b'.');
            while out.pop_if(|last| *last == b'0').is_some() {}
            out.pop_if(|last| *last == b'.');
        }
        if self.negative {
            out.insert(0, b'-');
        }
    }
}

/// Takes the digits off the front of `text`.
pub(super) fn take_digits<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *text = rest;
    digits
}

fn strip_either_end(text: &mut &[u8], affixes: &[&'static str]) -> Option<&'static str> {
    affixes.iter().copied().find(|affix| {
        let rest = text.strip_prefix(affix.as_bytes()).or_else(|| text.strip_suffix(affix.as_bytes()));
        rest.inspect(|rest| *text = rest).is_some()
    })
}

/// Whether `text` is the result of a calculation that gave no finite number. That includes the greatest `DOUBLE`
/// printed with 15 digits, which rounds it up to infinity.
pub(super) fn is_not_finite(text: &[u8]) -> bool {
    /// As spreadsheets and C libraries print them.
    const FAILURES: [&str; 10] =
        ["#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!", "1.#IND", "1.#INF", "1.#QNAN", "nan", "∞"];
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    if !text.last().is_some_and(u8::is_ascii_digit)
        && FAILURES.iter().any(|name| unsigned.eq_ignore_ascii_case(name.as_bytes()))
    {
        return true;
    }
    let is_candidate = match text {
        [.., b'f' | b'F' | b'y' | b'Y'] => text.len() <= "+infinity".len(),
        [.., b'e' | b'E', b'+', _, _, _] => true,
        [mantissa @ .., b'e' | b'E', _, _, _] => mantissa.iter().any(|byte| b".,".contains(byte)),
        _ => false,
    };
    is_candidate && String::from_utf8_lossy(text).replace(',', ".").parse().is_ok_and(f64::is_infinite)
}

/// `true` or `false`, in any case.
pub(super) fn parse_boolean(text: &[u8]) -> Option<bool> {
    [false, true].into_iter().find(|&value| text.eq_ignore_ascii_case(if value { b"true" } else { b"false" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plain(text: &str, mark: Mark) -> Option<String> {
        let mut out = Vec::new();
        Number::parse(text.as_bytes(), mark)?.write_plain(&mut out);
        String::from_utf8(out).ok()
    }

    #[test]
    fn usual_spellings_have_one_plain_form() {
        let spellings =
            ["-1,234.50", "(1234.5)", "1234.5-", "\u{2212}1'234.5", "-1.2345E+03", "-$1,234.5", "$-1234.5"];
        for text in spellings {
            assert_eq!(plain(text, Mark::Point).as_deref(), Some("-1234.5"), "{text}");
        }
        for text in ["1.234,5", "1 234,50", "1\u{a0}234,5\u{a0}€", "+1234,5"] {
            assert_eq!(plain(text, Mark::Comma).as_deref(), Some("1234.5"), "{text}");
        }
        for (text, expected) in
            [("5e-3", "0.005"), (".5", "0.5"), ("-0.00", "0"), ("1.2e3", "1200"), ("100.0", "100")]
        {
            assert_eq!(plain(text, Mark::Point).as_deref(), Some(expected));
        }
    }

    #[test]
    fn near_misses_are_not_numbers() {
        for text in [
            "", "-", ".", "1.", "1,23", "0,123", "1234,567", "1.2.3", "--1", "(-1)", "1e", "e5", "1e999", "$",
        ] {
            assert_eq!(plain(text, Mark::Point), None, "{text}");
        }
    }
}
